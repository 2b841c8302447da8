//! Confidence bounds, mixtures, accelerated life and estimates without a family, against closed forms and second methods.

use crate::logs::run_on;
use crate::support::*;

const Z_95: f64 = 1.644_853_626_951_472_2;
const HOURS: &str = "time: \"t\", event: \"failed\", unit: h";

#[track_caller]
fn assert_near(found: f64, truth: f64, tolerance: f64) {
    assert!((found / truth - 1.0).abs() < tolerance, "{found}, not {truth}");
}

/// Where a function changes its sign between two points.
fn root(mut from: f64, mut to: f64, function: impl Fn(f64) -> f64) -> f64 {
    for _ in 0..100 {
        let middle = 0.5 * (from + to);
        *(if function(middle).signum() == function(from).signum() { &mut from } else { &mut to }) = middle;
    }
    from
}

fn peak(from: f64, to: f64, function: impl Fn(f64) -> f64) -> f64 {
    function(root(from, to, |x| function(x + 1e-6) - function(x - 1e-6)))
}

/// Weibull lives at evenly spaced levels.
fn lives(count: usize, scale: f64, shape: f64) -> impl Iterator<Item = f64> {
    (0..count).map(move |own| scale * (-(1.0 - (own as f64 + 0.5) / count as f64).ln()).powf(shape.recip()))
}

fn censored_at(end: f64, lives: impl Iterator<Item = f64>) -> String {
    lives.fold("t,failed\n".to_owned(), |file, life| file + &format!("{},{}\n", life.min(end), life < end))
}

#[test]
fn a_bound_on_a_quantile_is_that_of_its_profile_likelihood() {
    // With 3 failures among 500 the region is thin and curved.
    let (all, end) = (Vec::from_iter(lives(500, 1000.0, 1.5)), 33.0);
    let profile = |ln_b10: f64| {
        peak(-3.0, 3.0, |ln_shape| {
            let hazard = |time: f64| -0.9_f64.ln() * (ln_shape.exp() * (time.ln() - ln_b10)).exp();
            all.iter()
                .map(
                    |&life| {
                        if life < end { (hazard(life) / life).ln() + ln_shape - hazard(life) } else { -hazard(end) }
                    },
                )
                .sum()
        })
    };
    let model =
        "fit f { data: d; family: weibull }\nlet b = quantile(f, 10%)\nreport [b, lower(b, 95%), upper(b, 95%)]";
    let (found, warnings) = run_on(censored_at(end, all.iter().copied()), HOURS, model).unwrap();
    let excess = |ln_b10: f64| profile(found[0].ln()) - profile(ln_b10) - 0.5 * Z_95 * Z_95;
    assert_near(found[1], root(found[0].ln(), 3.7, excess).exp(), 1e-6);
    assert_near(found[2], root(found[0].ln(), 15.0, excess).exp(), 1e-6);
    assert!(warnings.contains("has only 3 failures"), "{warnings}");
}

#[test]
fn a_bound_through_a_system_shares_the_deviance_among_its_fits() {
    // The upper bound on a sum of rates has each rate at r / (T - m), for one multiplier m.
    let model = "data x { 100 h, 300 h: failed }\ndata y { 500 h, 700 h, 800 h: failed }
        fit f { data: x; family: exponential }\nfit g { data: y; family: exponential }
        component a { life: f }\ncomponent b { life: g }";
    let samples = [(2.0, 400.0), (3.0, 2000.0)];
    let fall =
        |m: f64| samples.iter().map(|(r, t): &(f64, f64)| r * (t / (t - m) - 1.0 - (t / (t - m)).ln())).sum::<f64>();
    let m = root(0.0, 399.0, |m| fall(m) - 0.5 * Z_95 * Z_95);
    let rate: f64 = samples.iter().map(|(r, t)| r / (t - m)).sum();
    assert_solves(model, "lower(reliability(series(a, b), 50 h), 95%)", (-50.0 * rate).exp());
}

#[test]
fn no_failure_gives_the_classic_bound() {
    let model = "data t { 900 h, 1100 h: survived }\nfit f { data: t; family: exponential }
        fit g { data: t; family: weibull; shape = 2 }\ncomponent a { life: f }\ncomponent b { life: g }";
    assert_solves(model, "upper(f.rate, 90%)", 10_f64.ln() / 2000.0);
    assert_solves(model, "lower(g.scale, 50%)", (2.02e6 / 2_f64.ln()).sqrt());
    assert_solves(model, "lower(reliability(series(a, b), 100 h), 90%)", 0.1_f64.powf(0.05));
    assert_eq!(values(model, "[lower(f.rate, 90%) * 1 h, upper(mttf(g), 90%) / 1 h]"), [0.0, f64::INFINITY]);
    assert_refused(&format!("{model}\nreport f.rate"), "ask for a bound with `lower` or `upper`");
    assert_refused(
        "data t { 9 h: survived }\nfit f { data: t; family: weibull }\nreport lower(f.scale, 90%)",
        "no failure",
    );
}

#[test]
fn the_bound_of_an_uncertain_value_is_its_percentile() {
    let [found] = values("param x ~ uniform(min: 0, max: 10)", "lower(x, 90%)")[..] else { panic!() };
    assert_near(found, 1.0, 0.02);
    assert_refused(
        "data t { 9 h, 12 h: failed }\nreport lower(2 * reliability(t, 10 h), 90%)",
        "only where it stands alone",
    );
}

#[test]
fn a_mixture_finds_a_narrow_population_inside_a_broad_one() {
    let file = censored_at(f64::INFINITY, lives(300, 1000.0, 1.0).chain(lives(100, 400.0, 8.0)));
    let fields =
        "report [f.share[1], f.shape[1], f.scale[1] / 1 h, f.shape[2], f.scale[2] / 1 h, reliability(f, 500 h)]";
    let (found, _) =
        run_on(&file, HOURS, &format!("fit f {{ data: d; family: weibull; populations: 2 }}\n{fields}")).unwrap();
    let survival = 0.25 * (-1.25_f64.powi(8)).exp() + 0.75 * (-0.5_f64).exp();
    found
        .into_iter()
        .zip([0.25, 8.0, 400.0, 1.0, 1000.0, survival])
        .for_each(|(found, truth)| assert_near(found, truth, 0.02));
    let single = censored_at(1500.0, lives(80, 1000.0, 2.0));
    let refusal =
        run_on(single, HOURS, "fit f { data: d; family: weibull; populations: 2 }\nreport f.share[1]").unwrap_err();
    assert!(refusal.contains("the mixture is degenerate"), "{refusal}");
}

#[test]
fn populations_that_lie_apart_are_fitted_as_if_alone() {
    let groups = [(10, 1.0), (30, 1e3), (20, 1e6)].map(|(count, scale)| Vec::from_iter(lives(count, scale, 5.0)));
    let file = censored_at(f64::INFINITY, groups.concat().into_iter());
    let model = "fit f { data: d; family: lognormal; populations: 3 }\nreport [f.share[1], f.share[3], f.mu[2]]
        fit b { data: d; family: lognormal; populations: 3; mu ~ normal(mean: 5, sd: 20); sigma = 0.3; share ~ flat }
        report b.share[1]";
    let (found, _) = run_on(file, HOURS, model).unwrap();
    let mean_logarithm = groups[1].iter().map(|life| life.ln()).sum::<f64>() / 30.0;
    found
        .iter()
        .zip([1.0 / 6.0, 1.0 / 3.0, mean_logarithm])
        .for_each(|(&found, truth)| assert_near(found, truth, 1e-6));
    // The posterior of the shares is a Dirichlet distribution.
    assert_near(found[3], 11.0 / 63.0, 0.025);
}

#[test]
fn a_limited_population_has_the_share_that_failed() {
    let file = censored_at(1e4, lives(20, 50.0, 2.0).chain([f64::INFINITY; 180]));
    let model = "fit f { data: d; family: exponential; limited: true }
        report [f.share, 1 h / f.rate / (1 h) ^ 2, unreliability(f, 1e6 h), upper(f.share, 95%)]
        fit b { data: d; family: exponential; limited: true; uncertainty: bootstrap }\nreport sd(b.share)";
    let (found, _) = run_on(file, HOURS, model).unwrap();
    let upper = root(0.1, 0.5, |p| 20.0 * (0.1 / p).ln() + 180.0 * (0.9 / (1.0 - p)).ln() - 0.5 * Z_95 * Z_95);
    let mean = lives(20, 50.0, 2.0).sum::<f64>() / 20.0;
    found.iter().zip([0.1, mean, 0.1, upper]).for_each(|(&found, truth)| assert_near(found, truth, 1e-6));
    assert_near(found[4], (0.09_f64 / 201.0).sqrt(), 0.03);
    let all_fail = censored_at(f64::INFINITY, lives(20, 50.0, 2.0));
    assert_eq!(
        run_on(all_fail, HOURS, "fit f { data: d; family: weibull; limited: true }\nreport f.share").unwrap().0,
        [1.0]
    );
}

#[test]
fn two_levels_of_a_factor_reproduce_their_own_fits() {
    let file = "t,failed,volts,make\n100,1,10,a\n300,1,10,a\n400,0,10,a\n20,1,20,a\n30,1,20,a\n60,1,20,b\n";
    let model = "fit f { data: d; family: exponential; factors: ln(row.volts), row.make == \"b\" }
        report [f.slope[1], f.slope[2], mttf(under(f, volts: 5, make: \"a\")) / 1 h, under(f, volts: 10, make: \"a\").rate * 1 h]
        report forecast(f, 400 h)";
    let (found, _) = run_on(file, HOURS, model).unwrap();
    let truths = [-4.0, 2.4_f64.ln(), 6400.0, 1.0 / 400.0, 1.0 - (-1.0_f64).exp()];
    found.into_iter().zip(truths).for_each(|(found, truth)| assert_near(found, truth, 1e-6));
    for (factors, report, words) in [
        ("row.volts", "mttf(f)", "under(f, …)"),
        ("row.volts", "f.rate", "depends on its factors"),
        ("row.volts", "mttf(under(f, volt: 1))", "lacks a value for `volts`"),
        ("row.volts", "mttf(under(f, volts: 1, amps: 2))", "no factor of this fit uses `amps`"),
        ("row.volts, ln(row.volts)", "f.aicc", "cannot be told apart"),
        ("row.volts * 0", "f.aicc", "the same in all rows"),
        ("ln(row.volts - 10)", "f.aicc", "finite number"),
    ] {
        let refusal = run_on(
            file,
            HOURS,
            &format!("fit f {{ data: d; family: exponential; factors: {factors} }}\nreport {report}"),
        )
        .unwrap_err();
        assert!(refusal.contains(words), "{refusal}");
    }
}

#[test]
fn a_known_slope_carries_a_test_without_failures_to_other_conditions() {
    let model = "fit f { data: d; family: exponential; factors: ln(row.volts); slope = -2 }\nreport lower(mttf(under(f, volts: 5)), 90%)";
    assert_near(
        run_on("t,failed,volts\n100,0,10\n200,0,10\n", HOURS, model).unwrap().0[0],
        4.0 * 300.0 / 10_f64.ln(),
        1e-6,
    );
}

#[test]
fn turnbull_is_the_isotonic_regression_of_current_status_data() {
    // The shares that had failed are 1/4, 3/4, 1/2 and 1, of which the middle two are pooled.
    let model = "data d { 1 h, 2 h, 2 h, 2 h, 3 h, 4 h: found_failed; 1 h, 1 h, 1 h, 2 h, 3 h: survived }";
    assert_solves(model, "reliability(d, 1 h)", 0.75);
    assert_solves(model, "unreliability(d, 2.5 h)", 4.0 / 6.0);
    assert_refused(&format!("{model}\nreport reliability(d, 1.5 h)"), "do not say when between 1 h and 2 h");
    // An interval between two exact times changes nothing, so this is the product-limit estimate with late entry.
    let file = "t,by,entry\n2,2,0\n3,4,1\n5,,2.5\n6,6,4.5\n7,,0\n";
    let (found, _) =
        run_on(file, "time: \"t\", upper: \"by\", entry: \"entry\", unit: h", "report reliability(d, 6 h)").unwrap();
    assert_near(found[0], 2.0 / 3.0 * 2.0 / 3.0 * 0.5, 1e-9);
}

#[test]
fn only_the_last_run_of_an_asset_is_forecast() {
    let file = "t,failed,unit\n100,1,a\n50,0,a\n150,0,a\n200,1,b\n";
    let model = "fit f { data: d; family: weibull; shape = 2 }\nreport [forecast(f, 50 h), mean_cumulative(d, 200 h), mean_cumulative(d, 300 h)]";
    let (found, _) = run_on(file, &format!("{HOURS}, asset: \"unit\""), model).unwrap();
    let chance = 1.0 - ((22_500.0_f64 - 40_000.0) / 37_500.0).exp();
    found.into_iter().zip([chance, 1.0, 1.0]).for_each(|(found, truth)| assert_near(found, truth, 1e-6));
}

#[test]
fn probability_paper_has_a_point_for_each_failure() {
    let model = "data d { 10 h, 30 h, 30 h, 70 h: failed; 20 h, 90 h: survived }\nfit f { data: d; family: lognormal }\nreport f";
    let page = run(model).render(rel::Format::Html);
    assert!(page.contains("lognormal probability plot, with 95% bounds") && page.contains("fill-opacity"));
    assert_eq!(page.matches("<circle").count(), 4);
}
