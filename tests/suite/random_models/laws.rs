//! Laws that hold among the measures of any independent pieces, whichever method solves them.

use serde_json::Value;

use super::realistic::Plant;
use super::{Tally, check_seeds, run_command};

/// A value and the distance from it within which the truth must lie.
type Figure = (f64, f64);

/// The rows of each report. Nothing if one was refused or missed its tolerance.
fn solve(plant: &Plant, reports: &[String], tally: &mut Tally) -> Option<(Vec<Vec<Figure>>, String)> {
    let reports = reports.iter().enumerate().map(|(number, report)| format!("report r{number} = {report}\n"));
    let text = format!("{}{}", plant.maker.text, reports.collect::<String>());
    let run = run_command("run --format json --max-events 50000000", &text);
    tally.timed_out += usize::from(run.is_none());
    let output: Value = serde_json::from_str(&run.filter(|&(code, _)| code == 0)?.1).unwrap();
    let number = |value: &Value| value.as_f64().unwrap_or(f64::INFINITY);
    // Five standard errors, where the error is the half-width of a 95% interval.
    let figure = |row: &Value| (number(&row["value"]), 2.5 * number(&row["error"]));
    let rows = |report: &Value| report["rows"].as_array().unwrap().iter().map(figure).collect();
    Some((output["reports"].as_array().unwrap().iter().map(rows).collect(), text))
}

fn sum(figures: impl IntoIterator<Item = Figure>) -> Figure {
    figures.into_iter().fold((0.0, 0.0), |sum, figure| (sum.0 + figure.0, sum.1 + figure.1))
}

impl Tally {
    fn at_most(&mut self, law: &str, lesser: Figure, greater: Figure, text: &str) {
        self.compared += 1;
        if lesser.0 - lesser.1 > greater.0 + greater.1 + 1e-12 * greater.0.abs() {
            self.faults.push(format!("{law}: {lesser:?} is above {greater:?}\n{text}"));
        }
    }

    pub fn equal(&mut self, law: &str, first: Figure, second: Figure, text: &str) {
        let [lesser, greater] = if first.0 < second.0 { [first, second] } else { [second, first] };
        self.at_most(law, greater, lesser, text);
    }
}

/// The time down, and the number of failures, of two pieces are shared out between their series and their parallel.
#[test]
fn a_series_and_a_parallel_add_up_to_their_members() {
    check_seeds("sums", 0..12, 1.0, |seed, tally| {
        let mut plant = Plant::new(seed);
        let mission = plant.mission;
        let measures = [
            format!("mean_unavailability(m, {mission} h)"),
            format!("failures(m, {mission} h)"),
            "unavailability(m)".to_owned(),
        ];
        let measure = &measures[plant.maker.pick(&[0, 0, 1, 2][..3 + usize::from(plant.recovers)])];
        let reports =
            ["p0", "p1", "series(p0, p1)", "parallel(p0, p1)"].map(|model| measure.replace("(m", &format!("({model}")));
        let Some((found, text)) = solve(&plant, &reports, tally) else { return };
        let [first, second, series, parallel] = [0, 1, 2, 3].map(|report| found[report][0]);
        tally.equal("sum", sum([first, second]), sum([series, parallel]), &text);
        for member in [first, second].into_iter().filter(|_| !measure.starts_with("failures")) {
            tally.at_most("a series is never more available than a member", member, series, &text);
            tally.at_most("a parallel is never less available than a member", parallel, member, &text);
        }
    });
}

#[test]
fn splitting_or_reordering_a_group_changes_nothing() {
    check_seeds("regrouping", 0..12, 0.5, |seed, tally| {
        let mut plant = Plant::new(seed);
        let (group, measure) = (plant.maker.pick(&["series", "series", "parallel"]), plant.measures().remove(0));
        let reversed: Vec<&str> = plant.pieces.iter().rev().map(String::as_str).collect();
        let whole = format!("{group}({})", plant.pieces.join(", "));
        let split = format!("{group}({group}({}), {group}({}))", reversed[0], reversed[1..].join(", "));
        let reports = [whole, split].map(|model| measure.replace("(m", &format!("({model}")));
        let Some((found, text)) = solve(&plant, &reports, tally) else { return };
        tally.equal("regrouping", found[0][0], found[1][0], &text);
    });
}

/// The three-point Gauss rule on panels that double in length after each corner, from a few seconds on.
fn nodes_and_weights(plant: &Plant) -> Vec<(f64, f64)> {
    let mut corners: Vec<f64> =
        plant.corners.iter().copied().filter(|&time| time < plant.mission).chain([plant.mission]).collect();
    corners.sort_by(f64::total_cmp);
    let mut points = Vec::new();
    for stretch in corners.windows(2) {
        let (mut from, mut length) = (stretch[0], 0.01_f64);
        while from < stretch[1] {
            let width = length.min(plant.mission / 100.0).min(stretch[1] - from);
            let rule = [(-0.6_f64.sqrt(), 5.0 / 18.0), (0.0, 8.0 / 18.0), (0.6_f64.sqrt(), 5.0 / 18.0)];
            points
                .extend(rule.map(|(node, weight)| (from + 0.5 * (1.0 + node) * width, weight * width / plant.mission)));
            (from, length) = (from + width, 2.0 * length);
        }
    }
    points
}

#[test]
fn a_mean_unavailability_is_the_average_of_the_unavailability() {
    check_seeds("averages", 0..12, 0.3, |seed, tally| {
        let mut plant = Plant::new(seed);
        let (points, model) = (nodes_and_weights(&plant), plant.maker.pick(&["series(p0, p1)", "parallel(p0, p1)"]));
        let times: Vec<String> = points.iter().map(|(time, _)| format!("{time} h")).collect();
        let reports = [
            format!("mean_unavailability({model}, {} h) using bdd", plant.mission),
            format!("unavailability({model}, t) over t = [{}] using bdd", times.join(", ")),
        ];
        let Some((found, text)) = solve(&plant, &reports, tally) else { return };
        let (average, error) =
            sum(found[1].iter().zip(&points).map(|(figure, (_, weight))| (weight * figure.0, weight * figure.1)));
        let model = text.split("report r1").next().unwrap();
        tally.equal("average", found[0][0], (average, error + 1e-3 * average), model);
    });
}
