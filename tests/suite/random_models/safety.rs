//! Systems with staggered and lasting tests, common-cause groups, triggers, shared spares and ordered failures.

use rand::seq::SliceRandom;

use super::maker::Maker;

impl Maker {
    fn safety_component(&mut self, name: &str, [repaired, tested, wears]: [f64; 3]) {
        let mean = self.pick(&[60.0, 150.0, 400.0]);
        let mut settings = vec![match self.chance(wears) {
            true => format!("life: weibull(scale: {mean} h, shape: 2)"),
            false => format!("life: exponential(mean: {mean} h)"),
        }];
        if self.chance(tested) {
            settings
                .push(format!("test_every: 40 h; repair: {}", self.pick(&["0", "0", "3 h", "exponential(mean: 6 h)"])));
            let first = self.pick(&[0, 4, 20, 36, 40, 55]);
            settings.push(format!("first_test: {first} h; test_duration: {} h", self.pick(&[0, 0, 4])));
        } else if self.chance(repaired) {
            settings.push("repair: exponential(mean: 20 h)".to_owned());
        }
        settings.extend(self.chance(0.4).then(|| "dormant: 0.4".to_owned()));
        settings.extend(self.chance(0.1).then(|| "probability: 0.1".to_owned()));
        self.line(format!("component {name} {{ {} }}", settings.join("; ")));
    }

    /// Declares the gate `pair` over the parts `x`, `y` and `z` of a common-cause group.
    fn cause_group(&mut self) {
        let law = self.pick(&["probability: 0.2", "life: exponential(mean: 200 h)"]);
        let repair = self.pick(&["", "", "; repair: exponential(mean: 30 h)"]);
        let factors = self.pick(&["beta: 0.3", "alpha: [0.6, 0.3, 0.1]", "mgl: [0.4, 0.5]"]);
        self.line(format!(
            "component x, y, z {{ {law}{repair} }}\ncommon_cause group {{ members: x, y, z; {factors} }}"
        ));
        let logic = self.pick(&["at_least(2, x, y, z)", "standby(x, y, switch: 0.9)", "in_order(x, z)"]);
        self.line(format!("gate pair = {logic}"));
    }
}

pub fn safety_model(seed: u64) -> String {
    let mut maker = Maker::new(seed);
    let (repaired, tested) = maker.pick(&[(0.0, 0.0), (0.0, 0.0), (1.0, 0.0), (0.6, 0.0), (1.0, 0.6), (1.0, 1.0)]);
    let (mut parts, wears) = (["a", "b", "c", "d"], maker.pick(&[0.0, 0.0, 0.0, 0.4]));
    parts.iter().for_each(|part| maker.safety_component(part, [repaired, tested, wears]));
    let mut top = maker
        .pick(&[
            "at_least(2, a, b, c, d)",
            "any(all(a, b), all(c, d))",
            "any(in_order(a, b), all(c, d))",
            "any(in_order(a, b, c), in_order(b, d))",
            "all(in_order(any(a, b), c), any(d, b))",
            "any(standby(a, c), standby(b, c), all(a, d))",
            "all(standby(a, series(c, d), switch: 0.8), b)",
            "in_order(standby(a, c, d), standby(b, d, switch: 0.8))",
            "all(standby(a, spare), standby(b, spare))",
        ])
        .to_owned();
    if top.contains("spare") {
        maker.line("system spare = series(c, d)");
    }
    for number in 0..maker.pick(&[0, 0, 1, 2]) {
        parts.shuffle(&mut maker.random);
        let [first, second, third, fourth] = parts;
        let trigger = if maker.chance(0.5) { first.to_owned() } else { format!("all({first}, {second})") };
        maker.line(format!("common_cause t{number} {{ members: {third}, {fourth}; trigger: {trigger} }}"));
    }
    if maker.chance(0.25) {
        maker.cause_group();
        top = format!("any({top}, pair)");
    }
    let settings = maker.pick(&["", "", "", "{ crews: 1 }"]);
    maker.line(format!("gate m = {top} {settings}"));
    let mut measures = [
        "reliability(m, t) over t = [30 h, 150 h]",
        "unavailability(m, t) over t = [22 h, 40 h, 130 h]",
        "mean_unavailability(m, 150 h)",
        "failures(m, 150 h)",
        "rocof(m, 71 h)",
        "mttf(m)",
        "availability(m)",
        "fussell_vesely(m, b, 90 h)",
    ];
    measures.shuffle(&mut maker.random);
    measures[..4].iter().for_each(|measure| maker.line(format!("report {measure}")));
    maker.text
}
