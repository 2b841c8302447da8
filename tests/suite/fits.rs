//! Fits against closed forms, against likelihoods written out here, and against the parameters that made the data.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rel::{Format, Options, Status};
use serde_json::Value;

use crate::support::{assert_refused, assert_solves, figures, integral, run, try_run, values};

const THREE: &str = "data lives { 1 h: failed; 2 h: failed; 4 h: failed }";

fn report(model: &str, name: &str) -> Value {
    serde_json::from_str::<Value>(&run(&format!("{model}\nreport {name}")).render(Format::Json)).unwrap()["reports"][0]
        .take()
}

fn figure<'a>(report: &'a Value, quantity: &str) -> &'a Value {
    report["rows"].as_array().unwrap().iter().find(|row| row["quantity"] == quantity).unwrap()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[track_caller]
fn assert_sampled(model: &str, expression: &str, truth: f64) {
    let (value, error) = figures(model, expression, &Options::default())[0];
    assert!(
        (value - truth).abs() <= 2.0 * error && error <= 0.0101 * truth.abs(),
        "{expression} is {value} ± {error}, but should be {truth}"
    );
}

/// Runs of a Weibull life with the scale 100 h and the shape 2.5, cut short by maintenance at 90 h.
fn history(runs: usize, q: f64, is_second_kind: bool, failure: &str, seed: u64) -> String {
    let (mut random, mut age) = (StdRng::seed_from_u64(seed), 0_f64);
    let mut row = |_| {
        let life = 100.0 * ((age / 100.0).powf(2.5) - random.random::<f64>().ln()).powf(0.4) - age;
        age = if is_second_kind { q * (age + life.min(90.0)) } else { age + q * life.min(90.0) };
        match failure {
            _ if life > 90.0 => "90 h: survived\n".to_owned(),
            "failed" => format!("{life} h: failed\n"),
            _ if life < 45.0 => format!("45 h: {failure}\n"),
            _ => "45 h .. 90 h: failed\n".to_owned(),
        }
    };
    format!("data lives {{\n{}}}", (0..runs).map(&mut row).collect::<String>())
}

#[test]
fn estimates_with_a_closed_form() {
    let fit = |settings: &str| format!("{THREE}\nfit f {{ data: lives; {settings} }}");
    let (mean, variance) = (7.0 / 3.0, 14.0 / 9.0_f64);
    assert_solves(&fit("family: exponential"), "f.rate", 3.0 / 7.0);
    assert_solves(&fit("family: exponential"), "f.aicc", 6.0 - 6.0 * (3.0 / 7_f64).ln() + 2.0 + 4.0);
    assert_solves(&fit("family: normal"), "f.sd", variance.sqrt());
    assert_solves(&fit("family: lognormal"), "f.sigma", 2_f64.ln() * (2.0 / 3_f64).sqrt());
    assert_solves(&fit("family: weibull; shape = 2"), "f.scale", 7_f64.sqrt());
    assert_solves(&fit("family: weibull; shape = 2; location = 0.5 h"), "f.scale", (14.75 / 3_f64).sqrt());
    assert_solves(&fit("family: erlang; stages = 3"), "f.rate", 3.0 / mean);
    // The mean and the harmonic mean of these lives are 7/3 and 12/7, and by symmetry the scale is their middle.
    assert_solves(&fit("family: birnbaum_saunders"), "f.shape", (7.0 / 6.0 + 7.0 / 6.0 - 2_f64).sqrt());
    for family in ["weibull", "gamma", "lognormal", "birnbaum_saunders"] {
        let model = fit(&format!("family: {family}; method: moments"));
        assert_solves(&model, "mttf(f)", mean);
        let times = values(&model, "unreliability(f, t) over t = 0 h .. 200 h step 0.05 h");
        let second: f64 = times.iter().enumerate().map(|(step, failed)| 0.005 * step as f64 * (1.0 - failed)).sum();
        assert!((second - mean * mean - variance).abs() < 2e-3, "{family}: {second}");
    }
    let days = "data lives { 1 day: failed; 48 h: failed; 4 days: failed }\nfit f { data: lives; family: lognormal }";
    assert_solves(days, "f.mu", 2_f64.ln());
    assert_solves(days, "f.log_likelihood", values(&fit("family: lognormal"), "f.log_likelihood")[0]);
    assert_solves(days, "quantile(f, 50%)", 48.0);
}

#[test]
fn every_family_finds_the_peak_of_a_censored_likelihood() {
    let data = "data lives { 120 h, 340 h, 260 h: failed; 500 h: survived; 190 h: found_failed; 100 h .. 200 h: failed; 300 h .. 450 h: failed }";
    let families = [
        ("weibull", "scale", "shape"),
        ("gamma", "shape", "rate"),
        ("lognormal", "mu", "sigma"),
        ("birnbaum_saunders", "scale", "shape"),
    ];
    for (family, first, second) in families {
        let unit = if family == "lognormal" { ", unit: h" } else { "" };
        let model = format!(
            "{data}\nfit f {{ data: lives; family: {family} }}\nparam a = 1\nparam b = 1
            let d = {family}({first}: a * f.{first}, {second}: b * f.{second}{unit})
            let height = sum(ln(rocof(d, t) * 1 h) for t in [120 h, 340 h, 260 h]) + ln(reliability(d, 500 h) * unreliability(d, 190 h)) +
              ln((reliability(d, 100 h) - reliability(d, 200 h)) * (reliability(d, 300 h) - reliability(d, 450 h)))"
        );
        let heights = values(&model, "height over a = [1, 0.9999, 1.0001], b = [1, 0.9999, 1.0001]");
        assert!((heights[0] - values(&model, "f.log_likelihood")[0]).abs() < 1e-10, "{family}");
        assert!(
            (heights[1] - heights[2]).abs() < 1e-9
                && (heights[3] - heights[6]).abs() < 1e-9
                && heights[1..].iter().all(|&near| near < heights[0]),
            "{family}: {heights:?}"
        );
    }
}

#[test]
fn known_parameters_are_recovered_from_simulated_histories() {
    for (renewal, q, failure) in [("kijima1", 0.01, "failed"), ("kijima2", 0.6, "failed"), ("kijima2", 0.0, "failed")] {
        let data = history(400, q, renewal == "kijima2", failure, 7);
        let priors = "scale ~ flat; shape ~ flat; q ~ flat";
        for (settings, bounds) in [("confidence: 99%", ["lower", "upper"]), (priors, ["5", "95"])] {
            let fit = report(
                &format!("{data}\nfit f {{ data: lives; family: weibull; renewal: {renewal}; {settings} }}"),
                "f",
            );
            for (parameter, truth) in [("scale", 100.0), ("shape", 2.5), ("q", q)] {
                let row = figure(&fit, parameter);
                let [lower, upper] = bounds.map(|bound| number(row.get(bound).unwrap_or(&row["percentiles"][bound])));
                let margin = if settings == priors { 0.5 * (upper - lower) } else { 0.0 };
                assert!(
                    lower - margin <= truth && truth <= upper + margin && upper - lower < truth.max(0.5),
                    "{renewal} with q = {q}: {row}"
                );
            }
        }
    }
}

#[test]
fn the_highest_peak_in_q_is_found() {
    for seed in 0..12 {
        let data = history(12, 0.3, false, "failed", seed);
        let fit = |settings: &str| {
            format!("{data}\nparam share = 0\nfit f {{ data: lives; family: weibull; renewal: kijima1; {settings} }}")
        };
        let profile = values(&fit("q = share"), "f.log_likelihood over share = [1e-4, 1e-3, 0 .. 1 step 0.01]");
        let (found, best) = (values(&fit(""), "f.log_likelihood")[0], profile.into_iter().fold(f64::MIN, f64::max));
        assert!(found >= best - 1e-9 && found < best + 0.1, "seed {seed}: {found} against {best}");
    }
}

#[test]
fn a_run_that_is_found_failed_stops_ageing_when_it_fails() {
    let model = "data lives { 80 h: found_failed; 60 h: found_failed; 30 h: failed }
        fit f { data: lives; family: weibull; renewal: kijima1; scale = 100 h; shape = 2; q = 0.5 }";
    let density = |age: f64, run: f64| 2e-4 * (age + run) * (1e-4 * (age * age - (age + run).powi(2))).exp();
    let simpson = |end: f64, of: &dyn Fn(f64) -> f64| {
        (0..=200)
            .map(|step| {
                of(f64::from(step) * end / 200.0) * [2.0, 4.0][step as usize % 2]
                    / f64::from(1 + u8::from(step % 200 == 0))
            })
            .sum::<f64>()
            * end
            / 600.0
    };
    let truth = simpson(80.0, &|first| {
        density(0.0, first)
            * simpson(60.0, &|second| density(0.5 * first, second) * density(0.5 * (first + second), 30.0))
    });
    assert!((values(model, "f.log_likelihood")[0] - truth.ln()).abs() < 1e-7);

    let data = history(30, 0.5, true, "found_failed", 3);
    let fit = |settings: &str| {
        format!(
            "{data}\nparam share = 0\nfit f {{ data: lives; family: weibull; renewal: kijima2; scale = 100 h; shape = 2.5; {settings} }}"
        )
    };
    let heights = values(&fit("q = share"), "f.log_likelihood over share = 0.0125 .. 1 step 0.025");
    let moment = |power: i32| {
        heights
            .iter()
            .enumerate()
            .map(|(step, height)| height.exp() * (0.0125 + 0.025 * step as f64).powi(power))
            .sum::<f64>()
    };
    assert_sampled(&fit("q ~ flat"), "mean(f.q)", moment(1) / moment(0));
}

#[test]
fn a_posterior_flows_jointly_through_a_system() {
    let model = "data field { 700 h, 1100 h, 400 h: failed; 1800 h: survived }
        fit life { data: field; family: exponential; rate ~ gamma(shape: 2, rate: 1000 h) }
        component a, b { life: life }";
    let survives = |time: f64| (5000.0 / (5000.0 + time)).powi(5);
    assert_sampled(model, "unreliability(parallel(a, b), 2000 h)", 1.0 - 2.0 * survives(2000.0) + survives(4000.0));
    assert_sampled(model, "sd(life.rate)", 5_f64.sqrt() / 5000.0);
    assert_solves(model, "life.log_likelihood", 3.0 * (3.0 / 4000_f64).ln() - 3.0);
    let row = figure(&report(model, "life"), "rate").clone();
    let below = |rate: f64| integral(0.0, 5000.0 * rate, |x| x.powi(4) * (-x).exp() / 24.0);
    for level in ["5", "25", "50", "75", "95"] {
        assert!(
            (100.0 * below(number(&row["percentiles"][level])) - level.parse::<f64>().unwrap()).abs() < 2.0,
            "{row}"
        );
    }
    assert!(number(&row["r_hat"]) <= 1.01 && number(&row["ess"]) >= 400.0);
}

#[test]
fn the_errors_of_a_posterior_mean_are_honest() {
    let model = format!(
        "{THREE}\nfit f {{ data: lives; family: exponential; rate ~ flat }}\nreport mean(f.rate) using simulation(precision: 3%)"
    );
    let covers = |seed: &u64| {
        let results = try_run(&model, &Options::default().seed(*seed).threads(1)).unwrap();
        (results.reports()[0].rows()[0].value().unwrap() - 4.0 / 7.0).abs() <= results.reports()[0].rows()[0].error()
    };
    assert!((0..100).filter(covers).count() >= 88);
}

#[test]
fn the_bootstrap_gives_bounds_to_what_is_built_on_a_fit() {
    let data = history(200, 0.0, false, "failed", 5);
    let plain = report(&format!("{data}\nfit f {{ data: lives; family: weibull; confidence: 90% }}"), "f");
    let results = run(&format!(
        "{data}\nfit f {{ data: lives; family: weibull; uncertainty: bootstrap }}\nreport quantile(f, 1 - exp(-1))"
    ));
    let [low, _, high] = results.reports()[0].rows()[0].percentiles().unwrap();
    let [lower, upper] = ["lower", "upper"].map(|bound| number(&figure(&plain, "scale")[bound]));
    assert!(
        (low - lower).abs() < 0.15 * (upper - lower) && (high - upper).abs() < 0.15 * (upper - lower),
        "{low} {high} {lower} {upper}"
    );
}

#[test]
fn a_renewal_fit_is_repaired_at_once() {
    let model = format!(
        "{THREE}\nfit f {{ data: lives; family: weibull; renewal: kijima2; shape = 2; q = 1 }}\ncomponent c {{ life: f; repair: 0 }}"
    );
    // Minimal repair has (t / scale)² failures, and its estimate has as many as were seen.
    assert_solves(&model, "f.scale", 7.0 / 3_f64.sqrt());
    assert_sampled(&model, "failures(f, 14 h)", 12.0);
    assert_sampled(&model, "failures(c, 7 h)", 3.0);
    assert_solves(&model, "reliability(f, 7 h)", (-3_f64).exp());
}

#[test]
fn the_best_family_is_found_although_others_fail() {
    let model = format!(
        "{}\nfit f {{ data: lives; family: best }}",
        history(300, 0.0, false, "failed", 1).replace("{\n", "{\n0 h: failed\n")
    );
    let fit = report(&model, "f");
    let ranking = fit["tables"]["ranking"].as_array().unwrap();
    assert_eq!(
        ranking.iter().map(|row| row["aicc"].is_number()).collect::<Vec<_>>(),
        [true, true, true, false, false, false, false, false]
    );
    assert!(ranking[2]["family"] == "exponential" && number(&ranking[2]["p_value"]) < 0.01);
    assert_solves(&model, "f.aicc", number(&ranking[0]["aicc"]));
    assert_refused(&format!("{model}\nreport f.sigma"), "the best family is");
}

#[test]
fn p_values_allow_for_what_was_estimated() {
    let (mut below_half, mut rejected) = (0, 0);
    for seed in 0..60 {
        let fit = report(
            &format!("{}\nfit f {{ data: lives; family: weibull }}", history(30, 0.0, false, "failed", seed)),
            "f",
        );
        let p = number(&fit["tables"]["goodness_of_fit"][0]["p_value"]);
        (below_half, rejected) = (below_half + usize::from(p < 0.5), rejected + usize::from(p < 0.05));
    }
    assert!((19..=41).contains(&below_half) && rejected <= 8, "{below_half} {rejected}");

    // Ten lives in each of the first two of four classes; and the step to 1 at the end is the largest distance.
    let fit = report(
        &format!(
            "data lives {{ {} }}\nfit f {{ data: lives; family: exponential; rate = 1 /h }}",
            "0.1 h: failed; 0.5 h: failed; ".repeat(10)
        ),
        "f",
    );
    let [distance, chi_square] = [0, 1].map(|test| &fit["tables"]["goodness_of_fit"][test]);
    assert!((number(&distance["statistic"]) - (-0.5_f64).exp()).abs() < 1e-12);
    assert_eq!((number(&chi_square["statistic"]).round(), number(&chi_square["classes"])), (20.0, 4.0));
    assert!((number(&chi_square["p_value"]) / 1.697_424e-4 - 1.0).abs() < 1e-5);
}

#[test]
fn what_has_no_answer_is_refused_with_its_reason() {
    let fit = |rows: &str, settings: &str| format!("data d {{ {rows} }}\nfit f {{ data: d; {settings} }}\nreport f");
    assert_refused(&fit("5 h, 9 h: survived", "family: exponential"), "no failure");
    assert_refused(&fit("5 h, 5 h: failed", "family: lognormal"), "`sigma` falls");
    assert_refused(&fit("5 h, 9 h: found_failed", "family: exponential"), "`rate` grows");
    assert_refused(&fit("1 h, 1.1 h, 1.4 h, 3 h, 20 h, 90 h: failed", "family: weibull3"), "nears the first failure");
    assert_refused(&fit("1 h, 2 h, 4 h: failed", "family: weibull; renewal: kijima1; shape = 1"), "nothing about `q`");
    assert_refused(&fit("5 h, 9 h: survived", "family: weibull; shape = 2; scale ~ flat"), "improper");
    assert_refused(&fit("5 h: failed; 9 h: survived", "family: weibull; shape = 1; scale ~ flat"), "improper");
    assert_refused(&fit("5 h, 7 h: failed", "family: lognormal; mu ~ flat; sigma ~ flat"), "improper");

    let apart = fit(
        "100 h: survived",
        "family: exponential; rate ~ mixture([0.5, 0.5], [uniform(min: 1e-9 /h, max: 1.00001e-9 /h), uniform(min: 1e-3 /h, max: 1.00001e-3 /h)])",
    );
    let results = try_run(&format!("{apart}\nreport f.rate"), &Options::default().max_events(100_000)).unwrap();
    assert_eq!(results.status(), Status::LimitReached, "{}", results.render(Format::Text));
}

#[test]
fn kaplan_meier_and_rates_from_a_log() {
    let lives = "data lives { 1 h: failed; 2 h: survived; 3 h, 3 h: failed; 3 h: survived; 5 h: survived }";
    assert_eq!(
        values(lives, "reliability(lives, t) over t = [0.5 h, 1 h, 2.9 h, 5 h]"),
        [1.0, 5.0 / 6.0, 5.0 / 6.0, 5.0 / 12.0]
    );
    assert_refused(&format!("{lives}\nreport reliability(lives, 6 h)"), "do not reach");
    let row = &report(lives, "survival(lives)")["rows"][1];
    let spread = 1.959_964 * (1.0 / 30.0 + 2.0 / 8_f64).sqrt() / -(5.0 / 12_f64).ln();
    for (column, truth) in
        [("at_risk", 4.0), ("hazard", 0.25), ("density", 5.0 / 24.0), ("lower", (5.0 / 12_f64).powf(spread.exp()))]
    {
        assert!((number(&row[column]) / truth - 1.0).abs() < 1e-6, "{column}: {row}");
    }
    let log =
        "data log { 2 h: running; 1 h: failed; 3 h: running; 4 h: idle; 1 h: running; 1 h: failed; 2 h: running }";
    assert_solves(log, "observed_rate(log, from: running, to: failed)", 0.25);
}

#[test]
fn a_study_says_which_family_fits() {
    let unit = "component unit { life: weibull(scale: 100 h, shape: 1.6); repair: mixture([0.5, 0.5], [uniform(min: 1 h, max: 2 h), uniform(min: 8 h, max: 9 h)]) }";
    let study = report(unit, "study(unit, mission: 50 h, repair: 5 h)");
    let best = &study["tables"]["up_time_fits"][0];
    assert!(
        best["family"] == "weibull"
            && best["fits"] == "yes"
            && (number(&best["parameters"]["shape"]) - 1.6).abs() < 0.2,
        "{best}"
    );
    assert!(study["notes"][1].as_str().unwrap().starts_with("No family fits"));
    for row in study["tables"]["reliability"].as_array().unwrap() {
        assert!((number(&row["fitted"]) - number(&row["observed"])).abs() < 0.05, "{row}");
    }
    let rate = &study["tables"]["failure_rate"][2];
    assert!((number(&rate["fitted"]) / number(&rate["observed"]) - 1.0).abs() < 0.2, "{rate}");
}

/// The truth is from SciPy, for the same lives without the offset.
#[test]
fn a_location_is_found_however_far_it_is_from_zero() {
    for offset in [0.0, 1e3, 1e5, 1e6] {
        let rows = [21.0, 38.0, 52.0, 61.0, 75.0, 84.0, 97.0, 113.0, 131.0, 168.0]
            .map(|time| format!("{} h: failed", offset + time));
        let model = format!("data lives {{ {} }}\nfit f {{ data: lives; family: weibull3 }}", rows.join("; "));
        assert!((values(&model, "f.shape")[0] / 1.66323 - 1.0).abs() < 1e-5, "{offset}");
        assert!(((values(&model, "f.location")[0] - offset) / 13.2 - 1.0).abs() < 5e-3, "{offset}");
    }
}

#[test]
fn a_ridge_that_rises_for_ever_is_no_estimate() {
    let folder =
        crate::command::folder_with(&[("d.csv", b"t,e,c\n100,F,1000\n2000,F,1000\n5000,F,500\n8000,S,10000000")]);
    let load = format!(
        "load(\"{}\", time: \"t\", event: \"e\", count: \"c\", unit: h)",
        folder.path().join("d.csv").display()
    );
    assert_refused(
        &format!("data d = {load}\nfit f {{ data: d; family: birnbaum_saunders }}\nreport f.scale"),
        "no estimate",
    );
}

#[test]
fn a_very_narrow_interval_counts_as_a_time() {
    let rows = [1.0, 2.0, 4.0].map(|time: f64| format!("{time} h .. {} h: failed", time + 1e-9));
    let model = format!("data lives {{ {} }}\nfit f {{ data: lives; family: normal }}", rows.join("; "));
    assert!((values(&model, "f.mean")[0] * 3.0 / 7.0 - 1.0).abs() < 1e-6);
}

/// The posterior of the scale is inverse gamma with the shape 1, whose median is the total time over ln 2.
#[test]
fn a_posterior_without_a_mean_gets_only_percentiles() {
    let found =
        report("data d { 100 h, 200 h: failed }\nfit f { data: d; family: weibull; scale ~ flat; shape = 1 }", "f");
    let scale = figure(&found, "scale");
    assert!(scale["value"].is_null() && scale["sd"].is_null(), "{scale}");
    assert!((number(&scale["percentiles"]["50"]) * std::f64::consts::LN_2 / 300.0 - 1.0).abs() < 0.2, "{scale}");
}

/// With the rate held at 1, the posterior of the stages is in proportion to the product of the Erlang densities.
#[test]
fn a_whole_parameter_reaches_both_ends_of_its_prior() {
    let model =
        format!("{THREE}\nfit f {{ data: lives; family: erlang; rate = 1 /h; stages ~ uniform(min: 1, max: 3) }}");
    let weights = [1.0, 8.0, 64.0 / 8.0];
    assert_sampled(
        &model,
        "f.stages",
        (weights[0] + 2.0 * weights[1] + 3.0 * weights[2]) / weights.iter().sum::<f64>(),
    );
}

/// The peak is from a profile likelihood in SciPy.
#[test]
fn a_location_is_found_at_a_corner() {
    let model = "data d { 1 h .. 10 h, 10 h .. 100 h, 100 h .. 1000 h: failed }\nfit f { data: d; family: weibull3 }";
    assert_solves(model, "f.location", 1.0);
    assert!((values(model, "f.shape")[0] / 0.522_275_96 - 1.0).abs() < 1e-6);
    // Three classes are fitted perfectly by many locations.
    let classes = "data d { 50 h: found_failed; 50 h .. 90 h: failed; 90 h, 90 h: survived; 10 h: survived }";
    assert_refused(&format!("{classes}\nfit f {{ data: d; family: weibull3 }}\nreport f.location"), "no estimate");
}

#[test]
fn no_held_location_is_better_than_the_estimate_from_inspections() {
    let mut at_corners = 0;
    for seed in 0..24 {
        let mut random = StdRng::seed_from_u64(seed);
        let shape = [0.6, 1.0, 1.4][seed as usize % 3];
        // The last samples have more corners than one scan takes.
        let (units, period) = if seed < 21 { (15, 40.0) } else { (600, 200.0) };
        let mut interval = |_| {
            let life = 200.0 + 100.0 * (-random.random::<f64>().ln()).powf(1.0 / shape);
            let from = life - period * random.random::<f64>();
            (from, from + period)
        };
        let rows: Vec<(f64, f64)> = (0..units).map(&mut interval).collect();
        let first = rows.iter().map(|row| row.1).fold(f64::INFINITY, f64::min);
        let mut corners: Vec<f64> = rows.iter().map(|row| row.0).filter(|&from| from < first).collect();
        corners.sort_by(f64::total_cmp);
        let data: String = rows.iter().map(|(from, to)| format!("{from} h .. {to} h: failed\n")).collect();
        let model = format!(
            "data d {{\n{data}}}\nparam start = 0 h\nfit f {{ data: d; family: weibull3 }}
            fit held {{ data: d; family: weibull; location = start }}"
        );
        let results =
            run(&format!("{model}\nreport f.scale\nreport f.shape\nreport f.location\nreport f.log_likelihood"));
        let [scale, shape, location, height] =
            [0, 1, 2, 3].map(|report| results.reports()[report].rows()[0].value().unwrap());
        let survival = |time: f64| (-((time - location).max(0.0) / scale).powf(shape)).exp();
        let truth: f64 = rows.iter().map(|&(from, to)| (survival(from) - survival(to)).ln()).sum();
        assert!((height / truth - 1.0).abs() < 1e-9, "seed {seed}: {height} against {truth}");
        let others = corners.iter().rev().take(40).copied().chain([location - 0.01, location + 0.01, 0.0]);
        let others: Vec<String> = others.map(|start| format!("{} h", start.max(0.0))).collect();
        let profile = values(&model, &format!("held.log_likelihood over start = [{}]", others.join(", ")));
        assert!(profile.iter().all(|&other| other < height + 1e-8), "seed {seed}: {height} against {profile:?}");
        at_corners += usize::from(corners.contains(&location));
    }
    assert!(at_corners >= 3, "{at_corners}");
}

#[test]
fn two_failures_at_one_age_are_no_failure_at_the_age_of_zero() {
    let fit =
        |runs: &str, settings: &str| format!("data d {{ {runs} }}\nfit f {{ data: d; family: weibull; {settings} }}");
    // Minimal repair is a power-law process, whose shape has a closed form.
    let engine = "326 h, 327 h, 0 h, 120 h: failed; 14 h: survived";
    let shape = 4.0 / [326.0, 653.0, 653.0, 773.0].map(|age: f64| (787.0 / age).ln()).iter().sum::<f64>();
    for renewal in ["kijima1", "kijima2"] {
        assert_solves(&fit(engine, &format!("renewal: {renewal}; q = 1")), "f.shape", shape);
    }
    // The likelihood has no bound near `q = 0`, and the estimate is the peak short of that.
    let runs = history(60, 0.7, true, "failed", 2).replace('}', "0 h: failed\n}");
    let model = |settings: &str| {
        format!("{runs}\nparam share = 1\nfit f {{ data: lives; family: weibull; renewal: kijima2; {settings} }}")
    };
    let profile = values(&model("q = share"), "f.log_likelihood over share = 0.01 .. 1 step 0.01");
    let (found, best) = (values(&model(""), "f.log_likelihood")[0], profile.into_iter().fold(f64::MIN, f64::max));
    assert!(found >= best - 1e-9 && found < best + 0.01, "{found} against {best}");

    let refused =
        |runs: &str, settings: &str, words: &str| assert_refused(&format!("{}\nreport f", fit(runs, settings)), words);
    refused(engine, "renewal: kijima1; q = 0", "test.rel:1:24");
    refused("0 h, 5 h, 9 h: failed", "renewal: kijima1; q = 1", "age of zero");
    refused("10 h, 0 h, 2 h, 900 h, 150 h, 3000 h: failed", "renewal: kijima1", "as `q` nears 0");
    let priors = "renewal: kijima1; q ~ flat; shape ~ uniform(min: 0.2, max: 4); scale ~ uniform(min: 1 h, max: 900 h)";
    refused("300 h, 0 h, 20 h, 0 h, 0 h, 150 h: failed", priors, "improper");
}

#[test]
fn advice_is_something_that_is_not_yet_done_and_that_helps() {
    let help = |rows: &str, settings: &str, field: &str| {
        let model = format!("data d {{ {rows} }}\nfit f {{ data: d; {settings} }}\nreport f.{field}");
        let message = try_run(&model, &Options::default()).map(drop).unwrap_err().to_string().to_lowercase();
        message.split_once("help: ").unwrap_or_else(|| panic!("{message}")).1.lines().next().unwrap().to_owned()
    };
    let (none, alike) = ("5 h, 9 h: survived", "5 h, 5 h: failed");
    for (rows, settings, field, start) in [
        (none, "family: weibull; shape = 2", "scale", "give `scale` a prior, as in `scale ~"),
        (none, "family: weibull", "scale", "give `scale` and `shape` priors"),
        (none, "family: exponential; uncertainty: bootstrap", "aicc", "give `rate` a prior in place of the bootstrap"),
        (none, "family: best", "aicc", "name one family"),
        (none, "family: exponential; rate ~ gamma(shape: 2, rate: 9 h)", "aicc", "`log_likelihood` and `aicc` are"),
        (alike, "family: weibull", "scale", "hold a parameter fixed, as in `shape = 2`"),
        (alike, "family: lognormal; method: moments", "mu", "hold a parameter fixed, as in `sigma = 1`"),
        (
            "1 h, 2 h, 4 h: failed",
            "family: weibull3; shape = 0.5",
            "scale",
            "hold a parameter fixed, as in `location = 0`",
        ),
        (
            "1 h, 2 h, 4 h: failed",
            "family: weibull; renewal: kijima1; shape = 1",
            "q",
            "hold a parameter fixed, as in `q = 1`",
        ),
        (alike, "family: weibull; location = 1 h; renewal: kijima1", "q", "leave out `location`"),
    ] {
        let found = help(rows, settings, field);
        assert!(found.starts_with(start), "{settings}: {found}");
    }
}
