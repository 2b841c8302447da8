//! Systems with exponential lives and repairs of any distribution, which supplementary variables solve.

use super::maker::Maker;

impl Maker {
    /// Round repair times make the fixed ones tie.
    fn repaired_part(&mut self, period: Option<u32>) -> String {
        let (life, mean) = (self.between(300.0, 1500.0), self.pick(&["5", "10", "15", "20"]));
        let laws =
            ["# h", "# h", "exponential(mean: # h)", "lognormal(mean: # h, sd: 5 h)", "weibull(scale: # h, shape: 2)"];
        let repair = self.pick(&laws).replace('#', mean);
        let extra = self.pick(&["", "", "", "; dormant: 0.3", "; overloaded: 2", "; probability: 0.1"]);
        let tests = period.filter(|_| self.chance(0.7)).map_or(String::new(), |own| format!("; test_every: {own} h"));
        format!("life: exponential(mean: {life} h); repair: {repair}{extra}{tests}")
    }

    fn repaired_group(&mut self, name: &str, period: Option<u32>) -> String {
        let names: Vec<String> = (0..self.pick(&[2, 3])).map(|number| format!("{name}{number}")).collect();
        let (are_alike, first) = (self.chance(0.5), self.repaired_part(period));
        for name in &names {
            let settings = if are_alike { first.clone() } else { self.repaired_part(period) };
            self.line(format!("component {name} {{ {settings} }}"));
        }
        if self.chance(0.3) {
            self.line(format!("common_cause of_{name} {{ members: {}; rate: 5e-4 /h }}", names.join(", ")));
        }
        let forms =
            ["parallel(#)", "at_least(2, #)", "standby(#)", "standby(#, switch: 90%)", "load_share(#, need: 1)"];
        self.pick(&forms).replace('#', &names.join(", "))
    }
}

pub fn repair_model(seed: u64) -> String {
    let mut maker = Maker::new(seed);
    let period = maker.pick(&[None, None, None, None, Some(50), Some(200)]);
    let names = maker.pick(&[&["a"][..], &["a", "b"]]);
    let groups: Vec<String> = names.iter().map(|name| maker.repaired_group(name, period)).collect();
    let settings = maker.pick(&["", "", "{ crews: 1 }", "{ crews: 2 }", "{ ageing: system_up }"]);
    maker.line(format!("system s = series({}) {settings}", groups.join(", ")));
    for measure in
        ["unavailability(s)", "mean_unavailability(s, 900 h)", "unreliability(s, 900 h)", "failures(s, 900 h)"]
    {
        maker.line(format!("report {measure}"));
    }
    maker.text
}
