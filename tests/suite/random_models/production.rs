//! Systems with capacities, costs, planned renewals, priorities and stocks.

use rand::seq::SliceRandom;

use super::maker::Maker;

impl Maker {
    fn productive_component(&mut self, name: &str, [wears, is_renewed]: [f64; 2]) {
        let (mean, capacity) = (self.pick(&[60.0, 150.0, 400.0]), self.pick(&[10, 25, 40]));
        let life = if self.chance(wears) {
            format!("weibull(scale: {mean} h, shape: 2)")
        } else {
            format!("exponential(mean: {mean} h)")
        };
        let repair = if self.chance(wears) { self.pick(&["0", "8 h"]) } else { "exponential(mean: 15 h)" };
        let mut settings = vec![format!("life: {life}; repair: {repair}; capacity: {capacity}")];
        if self.chance(is_renewed) {
            let (rule, duration) = (self.pick(&["at", "at", "every"]), self.pick(&[0, 3]));
            settings.push(format!("replace_{rule}: 70 h; replace_duration: {duration} h; replace_cost: 20"));
        }
        let options = ["repair_cost: 100", "downtime_cost: 2 /h", "priority: 1", "dormant: 0.5", "probability: 0.2"];
        settings.extend(options.into_iter().filter(|_| self.chance(0.3)).map(str::to_owned));
        settings.extend(self.chance(0.1).then(|| "test_every: 40 h; test_cost: 3".to_owned()));
        self.line(format!("component {name} {{ {} }}", settings.join("; ")));
    }
}

pub fn production_model(seed: u64) -> String {
    let mut maker = Maker::new(seed);
    let kind = maker.pick(&[[0.0, 0.0], [0.0, 0.0], [0.5, 0.0], [0.5, 0.5]]);
    ["a", "b", "c", "d"].iter().for_each(|part| maker.productive_component(part, kind));
    if maker.chance(0.3) {
        let (members, count) = (maker.pick(&["a, b", "b, c, d"]), maker.pick(&[0, 1, 2]));
        maker.line(format!("stock shelf {{ members: {members}; count: {count}; lead_time: exponential(mean: 60 h) }}"));
    }
    if maker.chance(0.15) {
        maker.line("common_cause shock { members: a, c; rate: 2e-3 /h }");
    }
    let inner = maker.pick(&[
        "parallel(a, b, c)",
        "at_least(2, a, b, c)",
        "standby(a, b, c, need: 2, switch: 0.9)",
        "standby(a, series(b, c))",
    ]);
    let settings = maker.pick(&["", "", "; crews: 1", "; ageing: system_up"]);
    maker.line(format!("system inner = {inner} {{ downtime_cost: 5 /h{settings} }}"));
    let top = maker.pick(&[
        "series(inner, d)",
        "parallel(inner, d)",
        "series(inner, parallel(a, d))",
        "paths(source -> inner -> sink, source -> d -> sink)",
    ]);
    maker.line(format!("system m = {top} {{ downtime_cost: 30 /h }}"));
    let mut measures = [
        "expected(capacity(m))",
        "probability(capacity(m) < 30, t) over t = [20 h, 100 h]",
        "accumulated(max(35 - capacity(m), 0), 150 h)",
        "probability(up(m) and not up(b))",
        "cost(m, 150 h)",
        "cost(m, 150 h, discount: 0.01 /h)",
        "cost_rate(m)",
        "unavailability(m)",
        "failures(m, 150 h)",
        "unreliability(m, 90 h)",
    ];
    measures.shuffle(&mut maker.random);
    measures[..4].iter().for_each(|measure| maker.line(format!("report {measure}")));
    maker.text
}
