//! Systems at realistic rates, with time scales from minutes to decades: fixed lives, scheduled outages, short phases,
//! windows of a rate, and proof tests.

use rand::RngExt;
use rand::seq::SliceRandom;

use super::maker::Maker;

const YEAR: f64 = 8760.0;

/// Declarations of independent pieces, each a part or a small system.
pub struct Plant {
    pub maker: Maker,
    pub pieces: Vec<String>,
    pub mission: f64,
    /// The times at which a piece is scheduled to change, or to be back from a fixed repair.
    pub corners: Vec<f64>,
    /// Whether every piece has a long run in which it still fails and recovers.
    pub recovers: bool,
}

impl Plant {
    pub fn new(seed: u64) -> Self {
        let mut maker = Maker::new(seed);
        let mission = maker.pick(&[730.0, YEAR, YEAR, 3.0 * YEAR, 20.0 * YEAR]);
        let mut plant = Self { maker, pieces: Vec::new(), mission, corners: vec![0.0], recovers: true };
        for number in 0..plant.maker.random.random_range(2..5) {
            let name = format!("p{number}");
            match plant.maker.random.random_range(0..12) {
                0 => plant.scheduled_outage(&name),
                1 => plant.phases(&name),
                2 => plant.window(&name),
                3..=5 => plant.redundant(&name),
                _ => plant.component(&name, 0.4),
            }
            plant.pieces.push(name);
        }
        plant
    }

    fn every(&mut self, period: f64, offsets: &[f64]) {
        let starts = (0..=(self.mission / period) as usize).map(|count| count as f64 * period);
        self.corners.extend(starts.flat_map(|start| offsets.iter().map(move |offset| start + offset)));
    }

    fn moment(&mut self) -> f64 {
        (self.maker.random.random_range(0.05..0.9) * self.mission).round()
    }

    fn component(&mut self, name: &str, memory: f64) {
        let maker = &mut self.maker;
        let (mean, outage) = (maker.between(2e3, 1e6), maker.between(0.05, 300.0));
        let life = match maker.random.random_range(0..4) {
            _ if !maker.chance(memory) => format!("exponential(mean: {mean} h)"),
            0 => format!("lognormal(median: {mean} h, sigma: {})", maker.pick(&[0.1, 0.8])),
            _ => format!("weibull(scale: {mean} h, shape: {})", maker.pick(&[0.8, 1.5, 3.0])),
        };
        let repair = match maker.chance(0.5) {
            _ if !maker.chance(memory) => format!("exponential(mean: {outage} h)"),
            true => format!("lognormal(mean: {outage} h, sd: {} h)", 0.5 * outage),
            false => format!("{outage} h"),
        };
        let period = maker.pick(&[730.0, 2190.0, YEAR]);
        let rest = match maker.random.random_range(0..10) {
            0 => String::new(),
            1 => format!("; repair: 0; test_every: {period} h"),
            2 => format!("; repair: {repair}; test_every: {period} h"),
            _ => format!("; repair: {repair}"),
        };
        maker.line(format!("component {name} {{ life: {life}{rest} }}"));
        self.recovers &= !rest.is_empty();
        self.corners.push(outage);
        if rest.contains("test_every") {
            self.every(period, &[0.0, outage]);
        }
    }

    fn scheduled_outage(&mut self, name: &str) {
        let (run, outage) = (self.moment(), self.maker.between(0.1, 400.0));
        self.maker.line(format!("component {name} {{ life: {run} h; repair: {outage} h }}"));
        self.every(run + outage, &[0.0, run]);
    }

    fn phases(&mut self, name: &str) {
        let (start, length) = (self.moment(), self.maker.between(0.1, 100.0));
        let (usual, stressed) = (self.maker.between(1e-7, 1e-4), self.maker.between(1e-3, 0.3) / length);
        let rules = match self.maker.chance(0.5) {
            true => "down: during, lost".to_owned(),
            false => format!("down: lost; during -> lost rate {stressed} /h"),
        };
        self.maker.line(format!(
            "process {name} {{ states: before, during, later, lost; {rules}
  before -> during at {start} h; during -> later at {} h; before, later -> lost rate {usual} /h }}",
            start + length
        ));
        self.corners.extend([start, start + length]);
        self.recovers = false;
    }

    fn window(&mut self, name: &str) {
        let (start, length) = (self.moment() % 8000.0, self.maker.between(0.2, 200.0));
        let (usual, outage) = (self.maker.between(1e-6, 1e-4), self.maker.between(0.1, 50.0));
        let (stressed, end) = (self.maker.between(0.01, 1.0) / length, start + length);
        let clock = self.maker.pick(&["time", "mod(time, 1 year)"]);
        self.maker.line(format!(
            "process {name} {{ states: ok, bad; down: bad; bad -> ok rate 1 / {outage} h
  ok -> bad rate if {clock} > {start} h and {clock} < {end} h then {stressed} /h else {usual} /h }}"
        ));
        self.every(YEAR, &[start, end]);
    }

    fn redundant(&mut self, name: &str) {
        let members: Vec<String> = (0..self.maker.pick(&[2, 2, 3])).map(|member| format!("{name}_{member}")).collect();
        members.iter().for_each(|member| self.component(member, 0.1));
        let (maker, list) = (&mut self.maker, members.join(", "));
        if maker.chance(0.3) {
            let rate = maker.between(1e-7, 1e-5);
            maker.line(format!("common_cause {name}_shock {{ members: {list}; rate: {rate} /h }}"));
        }
        let group = match maker.chance(0.5) {
            true => format!("standby({list}, switch: {})", maker.pick(&[1.0, 0.98])),
            false => format!("at_least({}, {list})", members.len() - 1),
        };
        let crews = maker.pick(&["", "", " { crews: 1 }"]);
        maker.line(format!("system {name} = {group}{crews}"));
    }

    /// Every measure that a system `m` of these pieces has.
    pub fn measures(&mut self) -> Vec<String> {
        let (mission, moment) = (self.mission, self.moment() + 0.37);
        let timed =
            ["unreliability", "mean_unavailability", "failures"].map(|measure| format!("{measure}(m, {mission} h)"));
        let momentary = ["unavailability", "rocof", "hazard"].map(|measure| format!("{measure}(m, {moment} h)"));
        let mut measures = [timed, momentary].concat();
        measures.extend(["mttf(m)".to_owned(), format!("birnbaum(m, p0, {moment} h)")]);
        if self.recovers {
            let lasting = ["unavailability(m)", "rocof(m)", "mut(m)", "mdt(m)", "maintainability(m, 9.7 h)"];
            measures.extend(
                lasting.into_iter().chain(["criticality(m, p0)", "risk_achievement(m, p1)"]).map(str::to_owned),
            );
        }
        measures.shuffle(&mut self.maker.random);
        measures
    }
}

pub fn realistic_model(seed: u64) -> String {
    let mut plant = Plant::new(seed);
    let need = plant.maker.pick(&[1, plant.pieces.len() - 1, plant.pieces.len(), plant.pieces.len()]);
    plant.maker.line(format!("system m = at_least({need}, {})", plant.pieces.join(", ")));
    for measure in &plant.measures()[..2] {
        plant.maker.line(format!("report {measure}"));
    }
    plant.maker.text
}
