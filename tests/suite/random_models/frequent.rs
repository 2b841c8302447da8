//! Processes and systems that mix every feature, and fail often enough for a short simulation to be precise.

use rand::RngExt;
use rand::seq::SliceRandom;

use super::maker::Maker;

impl Maker {
    /// A distribution whose values are of about this size. It is exponential but for the chance `memory`.
    fn duration(&mut self, size: f64, memory: f64) -> String {
        let mean = size * self.pick(&[0.5, 1.0, 1.5, 2.5]);
        if !self.chance(memory) {
            return format!("exponential(mean: {mean} h)");
        }
        match self.random.random_range(0..10) {
            0 | 1 => format!("weibull(scale: {mean} h, shape: {})", self.pick(&[0.7, 1.5, 3.0])),
            2 => format!("lognormal(median: {mean} h, sigma: {})", self.pick(&[0.4, 1.0])),
            3 => format!("gamma(shape: 2.5, scale: {} h)", 0.4 * mean),
            4 => format!("uniform(min: {} h, max: {} h)", 0.5 * mean, 1.5 * mean),
            5 => format!("fixed({mean} h)"),
            6 => format!("normal(mean: {mean} h, sd: {} h)", 0.6 * mean),
            7 => format!("from_hazard(age / ({mean} h * {mean} h))"),
            8 => format!("earliest(exponential(mean: {} h), weibull(scale: {mean} h, shape: 2))", 3.0 * mean),
            _ => format!(
                "mixture([0.3, rest], [exponential(mean: {} h), erlang(stages: 3, rate: 3 / {mean} h)])",
                0.2 * mean
            ),
        }
    }

    fn rate(&mut self, size: f64, is_seasonal: bool, has_memory: bool) -> String {
        let rate = format!("{} /h", self.pick(&[0.4, 1.0, 2.0]) / size);
        match self.random.random_range(0..6) {
            0 if is_seasonal => format!("{rate} * (1 + min(time / 100 h, 2))"),
            1 if is_seasonal => format!("if time < 60 h then {rate} else 0.5 * {rate}"),
            2 if has_memory => format!("{rate} * (0.5 + sojourn / {size} h)"),
            3 if has_memory && is_seasonal => format!("{rate} * (0.2 + sojourn / {size} h + min(entered / 200 h, 1))"),
            _ => rate,
        }
    }

    fn named_states(&mut self, name: &str) {
        let count = self.random.random_range(2..6);
        let (is_seasonal, memory) = (self.chance(0.3), self.pick(&[0.0, 0.5, 0.9]));
        let states: Vec<String> = (0..count).map(|state| format!("s{state}")).collect();
        self.line(format!("process {name} {{\nstates: {}\ndown: s{}", states.join(", "), count - 1));
        if self.chance(0.3) {
            self.line("start: { s0: 0.8, s1: rest }");
        }
        for from in 0..count {
            let [next, other] = [(from + 1) % count, self.random.random_range(0..count)];
            let [first, second] = [40.0, 30.0].map(|size| self.duration(size, memory));
            match self.random.random_range(0..5) {
                0 if memory > 0.0 => self.line(format!(
                    "s{from} -> s{next} chance 0.6 after {first}\ns{from} -> s{other} chance rest after {second}"
                )),
                1 if next != other => self.line(format!("s{from} -> {{ s{next}: 0.7, s{other}: rest }} after {first}")),
                _ => {
                    let rate = self.rate(40.0, is_seasonal, memory > 0.0);
                    self.line(format!("s{from} -> s{next} rate {rate}\ns{from} -> s{other} after {second}"));
                }
            }
        }
        if is_seasonal && self.chance(0.5) {
            self.line(format!("s0, s1 -> {{ s0: 0.5, s{}: rest }} at 50 h", count - 1));
        }
        self.line("}");
    }

    fn counters(&mut self, name: &str) {
        let (most, is_seasonal) = (self.random.random_range(2..5), self.chance(0.3));
        let (failing, speed) = (self.rate(120.0, is_seasonal, false), self.pick(&["1", "failed", "(1 + mode)"]));
        let repair = match self.chance(0.5) {
            true => format!("rate {speed} * 0.05 /h"),
            false => format!("after exponential(rate: {speed} * 0.05 /h)"),
        };
        self.line(format!(
            "process {name} {{\nvar failed: 0..{most} = 0\nvar mode: 0..1 = 0
            when failed < {most} -> failed += 1 rate ({most} - failed) * ({failing})
            when failed > 0 -> {{ failed -= 1: 0.8, failed = 0, mode = 0: rest }} {repair}
            when failed > 0 or mode == 1 -> mode = 1 - mode rate 0.02 /h
            down: failed >= {most} - mode\n}}"
        ));
    }

    fn steps(&mut self, name: &str) {
        let wear = self.pick(&["0.05", "0.02 + min(time / 2000, 0.03)"]);
        self.line(format!(
            "process {name} {{\nstates: s0, s1, s2\ndown: s2\ns0 -> s1 chance {wear}\ns0 -> s0 chance rest
            s1 -> {{ s0: 0.3, s2: 0.1, s1: rest }}\ns2 -> s0 chance 0.2\ns2 -> s2 chance rest\n}}"
        ));
    }

    fn component(&mut self, name: &str, repaired: f64, memory: f64) {
        let mut settings = vec![format!("life: {}", self.duration(120.0, memory))];
        if self.chance(repaired) {
            let is_tested = self.chance(0.15);
            let repair = if is_tested && self.chance(0.5) { "0".to_owned() } else { self.duration(15.0, memory) };
            settings.push(format!("repair: {repair}"));
            settings.extend(is_tested.then(|| "test_every: 40 h".to_owned()));
        }
        for (chance, setting) in
            [(0.15, "probability: 0.1"), (0.1, "age: 10 h"), (0.4, "dormant: 0.3"), (0.5, "overloaded: [1.5, 3]")]
        {
            settings.extend(self.chance(chance).then(|| setting.to_owned()));
        }
        self.line(format!("component {name} {{ {} }}", settings.join("; ")));
    }

    pub fn group(&mut self, members: &[String], may_share_work: bool) -> String {
        let (list, need) = (members.join(", "), self.random.random_range(1..members.len()));
        match self.random.random_range(0..if may_share_work { 7 } else { 4 }) {
            0 => format!("series({list})"),
            1 => format!("at_least({need}, {list})"),
            2 if let [a, b, c] = members
                && !list.contains('(') =>
            {
                format!("paths(source -> {a} -> {b} -> sink, source -> {c} -> {b}, {c} -> sink)")
            }
            2 | 3 => format!("parallel({list})"),
            4 => format!("load_share({list}, need: {need})"),
            _ => format!("standby({list}, need: {need}, switch: {})", self.pick(&[1.0, 0.8])),
        }
    }

    fn system(&mut self) {
        let (repaired, memory) = (self.pick(&[0.0, 0.6, 1.0, 1.0]), self.pick(&[0.0, 0.0, 0.4, 1.0]));
        let mut parts: Vec<String> = (0..self.random.random_range(3..6)).map(|part| format!("c{part}")).collect();
        parts.iter().for_each(|part| self.component(part, repaired, memory));
        if self.chance(0.25) {
            self.line("common_cause shock { members: c0, c2; rate: 2e-3 /h }");
        }
        parts.shuffle(&mut self.random);
        let (inner, outer) = parts.split_at(self.random.random_range(2..parts.len().min(4)));
        let (first, mut members) = (self.group(inner, true), outer.to_vec());
        members.extend(self.chance(0.3).then(|| inner[0].clone()));
        if self.chance(0.2) {
            self.counters("p");
            members.push("p".to_owned());
        }
        let settings =
            self.pick(&["", "", "", "{ crews: 1 }", "{ crews: 2 }", "{ ageing: system_up }", "{ ageing: branch_up }"]);
        if self.chance(0.15) {
            let gate = self
                .pick(&["xor(first, any(REST))", "all(first, not(all(REST)))"])
                .replace("REST", &members.join(", "));
            return self.line(format!("system first = {first} {settings}\ngate m = {gate}"));
        }
        let may_share_work =
            !first.starts_with("standby") && !first.starts_with("load") && members.len() == outer.len();
        members.push(first);
        let whole = self.group(&members, may_share_work);
        self.line(format!("system m = {whole} {settings}"));
    }
}

pub fn random_model(seed: u64) -> String {
    let mut maker = Maker::new(seed);
    let mut measures = vec![
        "reliability(m, t) over t = [30 h, 150 h]",
        "unavailability(m, t) over t = [50 h, 130 h]",
        "mean_unavailability(m, 150 h)",
        "failures(m, 150 h)",
        "rocof(m, 71 h)",
        "hazard(m, 43 h)",
        "maintainability(m, 21 h)",
        "mttf(m)",
        "availability(m)",
        "mut(m)",
        "mdt(m)",
    ];
    let kind = maker.random.random_range(0..10);
    match kind {
        0 => maker.steps("m"),
        1..=3 => {
            maker.named_states("m");
            measures.extend([
                "probability(m.s1, 90 h)",
                "accumulated(if m.s1 then 1 + time / 50 h else 0, 120 h)",
                "probability(m.s1)",
            ]);
        }
        4 => {
            maker.counters("m");
            measures.extend([
                "expected(m.failed, 90 h)",
                "expected(m.failed - m.mode)",
                "maintainability(m, 20 h, from: failed == 2 and mode == 1)",
            ]);
        }
        _ => maker.system(),
    }
    measures.shuffle(&mut maker.random);
    for measure in &measures[..4] {
        maker.line(format!("report {}", if kind == 0 { measure.replace(" h", "") } else { (*measure).to_owned() }));
    }
    maker.text
}
