//! Uncertain values: listed, sampled, nested and conditioned.

use rel::{Format, Options, Row, Status, Verdict};

use crate::support::*;

const SITE: &str = "
    network site {
      node climate: [mild, harsh] = [0.7, 0.3]
      node lambda = if climate == mild then 1 /h else 3 /h
      node mu = if climate == mild then 9 /h else 1 /h
    }
    process unit { states: up, down; down: down; up -> down rate site.lambda; down -> up rate site.mu }";

const THETA: &str = "param theta ~ gamma(shape: 2, rate: 1000 h)";

fn row(model: &str, expression: &str, options: &Options) -> Row {
    let results = try_run(&format!("{model}\nreport {expression}"), options).unwrap();
    assert_eq!(results.status(), Status::Done, "{}", results.diagnostics());
    results.reports()[0].rows()[0].clone()
}

/// Within four standard errors, and precise to 1%.
#[track_caller]
fn assert_samples(model: &str, expression: &str, truth: f64) {
    let row = row(model, expression, &Options::default());
    let (value, error) = (row.value().unwrap(), row.error());
    assert!(
        (value - truth).abs() <= 2.0 * error && error <= 0.0102 * truth,
        "{expression} is {value} ± {error}, not {truth}"
    );
}

#[test]
fn nodes_are_drawn_jointly() {
    assert_solves(SITE, "unavailability(unit)", 0.7 * 0.1 + 0.3 * 0.75);
    assert_solves(SITE, "sd(unavailability(unit))", 0.65 * 0.21_f64.sqrt());
    assert_solves(SITE, "unavailability(unit) given site.climate == harsh", 0.75);
    let [low, middle, high] = row(SITE, "site.lambda", &Options::default()).percentiles().unwrap();
    assert_eq!([low, middle, high], [1.0, 1.0, 3.0]);
}

#[test]
fn a_percentile_is_the_smallest_value_that_reaches_the_level() {
    assert_eq!(values(SITE, "percentile(site.lambda, p) over p = [0, 70%, 70.001%, 1]"), [1.0, 1.0, 3.0, 3.0]);
}

#[test]
fn statistics_nest_and_evidence_reaches_inside_a_model() {
    let model = format!("{SITE}\nlet life = exponential(rate: mean(site.lambda))");
    assert_solves(&model, "mttf(life)", 1.0 / 1.6);
    assert_solves(&model, "mttf(life) given site.climate ~ [0.3, 0.7]", 0.5);
    assert_solves(SITE, "mean(abs(site.lambda - mean(site.lambda)))", 0.84);
    assert_solves(SITE, "probability(mttf(unit) > 0.5 h)", 0.7);
}

#[test]
fn an_expectation_compares_the_mean() {
    let results = run(&format!(
        "{SITE}\nexpect site.lambda < 2 /h and site.mu > 6 /h\nexpect percentile(site.lambda, 95%) < 2 /h"
    ));
    assert_eq!(
        results.expectations().iter().map(|found| found.verdict()).collect::<Vec<_>>(),
        [Verdict::Pass, Verdict::Fail]
    );
}

#[test]
fn ten_thousand_parameter_sets_are_listed_and_more_are_sampled() {
    let model = |count: u32| {
        let digits = format!("network n {{ for i in 1..{count} {{ node digit[i]: 0..9 = [0.1 for k in 0..9] }} }}");
        format!(
            "{digits}\nlet life = mixture([1 / {count} for i in 1..{count}], [exponential(mean: (1 + n.digit[i]) * 1 h) for i in 1..{count}])"
        )
    };
    assert_solves_to(&model(4), "mttf(life)", 5.5, 1e-10);
    assert_samples(&model(7), "mttf(life)", 5.5);
}

#[test]
fn many_nodes_with_one_cause_are_few_parameter_sets() {
    let model = "
        network n {
          node harsh = chance(0.25)
          for i in 1..40 { node rate[i]: [1 /h, 2 /h] given harsh { true: [0, 1]; false: [1, 0] } }
        }";
    assert_solves(model, "mttf(earliest(exponential(rate: n.rate[i]) for i in 1..40))", 0.75 / 40.0 + 0.25 / 80.0);
}

#[test]
fn sampled_statistics_meet_their_precision() {
    assert_samples(THETA, "reliability(exponential(rate: theta), 200 h)", 1.0 / 1.44);
    assert_samples(THETA, "sd(theta)", 2e-6_f64.sqrt());
    assert_samples(THETA, "percentile(theta, 50%)", 1.678_346_990_016_661e-3);
    assert_samples(THETA, "probability(theta > 1e-3 /h)", 2.0 / 1_f64.exp());
    assert_samples(
        &format!("{SITE}\nparam factor ~ uniform(min: 0, max: site.lambda * 1 h)"),
        "factor * site.mu",
        0.7 * 4.5 + 0.3 * 1.5,
    );
}

#[test]
fn a_table_may_be_uncertain_itself() {
    let model = "param p ~ beta(a: 2, b: 6)\nnetwork n { node a = chance(p); node b = chance(p); node both = if a and b then 1 else 0 }";
    assert_samples(model, "probability(n.a and n.b)", 6.0 / 72.0);
    assert_samples(model, "n.both", 6.0 / 72.0);
}

#[test]
fn about_95_in_100_intervals_cover_the_truth() {
    let model = "param a ~ lognormal(median: 1, sigma: 0.5)\nparam b ~ uniform(min: 0, max: 2)";
    let covers = |seed: &u64| {
        let row = row(model, "mean(a * b) using simulation(runs: 1024)", &Options::default().seed(*seed).threads(1));
        (row.value().unwrap() - 0.125_f64.exp()).abs() <= row.error()
    };
    let covered = (0..200).filter(covers).count();
    assert!((180..=198).contains(&covered), "{covered} of 200");
}

#[test]
fn an_event_never_seen_has_an_upper_bound() {
    let results = run(&format!("{THETA}\nreport probability(theta > 1 /h) using simulation(runs: 6400)"));
    let row = &results.reports()[0].rows()[0];
    assert_eq!((row.value(), row.error(), results.status()), (Some(0.0), 3.0 / 6400.0, Status::Done));
}

#[test]
fn the_seed_alone_decides_the_draws() {
    let model = format!("{THETA}\n{UNIT}\nreport availability(unit, 1 / theta)");
    let shown = |options: Options| try_run(&model, &options).unwrap().render(Format::Json);
    assert_eq!(shown(Options::default().threads(1)), shown(Options::default().threads(3)));
    assert_ne!(shown(Options::default()), shown(Options::default().seed(2)));
}

#[test]
fn a_setting_can_fix_an_uncertain_parameter_or_replace_its_distribution() {
    assert_eq!(row(THETA, "theta", &Options::default().set("theta", "2 /h")).percentiles(), None);
    let [_, median, _] =
        row(THETA, "theta", &Options::default().set("theta", "uniform(min: 0, max: 2 /h)")).percentiles().unwrap();
    assert!((median - 1.0).abs() < 0.02);
}

#[test]
fn a_rare_set_of_outcomes_is_a_stratum() {
    let model = |count: u32| {
        format!(
            "network n {{ node rare = chance(1e-7); node a: 1..{count} = [1 / {count} for k in 1..{count}] }}
            param x ~ uniform(min: 0, max: 2)
            let loss = n.a * (if n.rare then 1e8 * x else x)"
        )
    };
    assert_samples(&model(6), "loss", 3.5 * 11.0);
    assert_samples(&model(200), "mean(loss)", 100.5 * 11.0);
}

#[test]
fn a_rare_outcome_is_met_among_too_many_sets_to_list() {
    let model = "
        network n { for i in 1..2 { node rare[i] = chance(1e-4) }; for i in 1..20 { node c[i]: [0, 2^i] = [0.5, 0.5] } }
        let loss = sum(n.c[i] for i in 1..20) / (2^20 - 1) + (if n.rare[1] and n.rare[2] then 1e8 else 0)";
    assert_samples(model, "mean(loss)", 2.0);
}

#[test]
fn a_rare_part_of_a_mixture_is_met() {
    let parts = "[uniform(min: 1, max: 2), uniform(min: 1e5, max: 2e5)]";
    let model = format!("param w ~ mixture([0.9999, 0.0001], {parts})");
    assert_samples(&model, "mean(w)", 1.499_85 + 15.0);
    assert_samples(&model, "probability(w > 10)", 1e-4);
    assert_samples(&model, "percentile(w, 50%)", 1.500_05);
    let model = format!("param p ~ uniform(min: 0, max: 2e-4)\nparam w ~ mixture([1 - p, p], {parts})");
    assert_samples(&model, "mean(w)", 1.499_85 + 15.0);
    assert_samples("param w ~ mixture([0.999, 0.001], [fixed(1 h), fixed(1000 h)])", "mean(w)", 1.999);
    let model = "param w ~ earliest(mixture([1 - 1e-6, 1e-6], [fixed(1 h), fixed(1e9 h)]), fixed(1e6 h))";
    assert_samples(model, "mean(w)", 2.0);
}

#[test]
fn evidence_cannot_depend_on_what_it_reaches() {
    let model =
        "network n { node l: [1, 2] = [0.5, 0.5]; node b = chance(mean(l) / 4); node c = chance(probability(l == 1)) }";
    for evidence in ["n.l > mean(n.l)", "n.b", "n.c", "n.l ~ [sd(n.l), 1]"] {
        assert_refused(&format!("{model}\nreport n.l given {evidence}"), "which depends on the evidence");
    }
    assert_solves(model, "probability(n.b) given n.l == 2", 0.5);
}

#[test]
fn evidence_cannot_be_about_a_parameter() {
    let model = format!("{SITE}\n{THETA}\nparam q ~ exponential(rate: site.lambda)");
    for evidence in ["q > 1 h", "theta > 1 /h", "site.climate == mild and theta > 1 /h"] {
        assert_refused(&format!("{model}\nreport site.mu given {evidence}"), "cannot be about an uncertain parameter");
    }
}

#[test]
fn arithmetic_on_statistics_is_held_to_the_goal() {
    let model = "param x ~ uniform(min: 0, max: 1)";
    assert_samples(model, "mean(x) - 0.499", 0.001);
    assert_samples(model, "1 + mean(x - 0.5)", 1.0);
}

#[test]
fn sampling_in_vain_ends_with_an_honest_error() {
    let cases = [("x - 0.5", 0.0), ("mean(x) - 0.5", 0.0), ("probability(x < 2)", 1.0), ("percentile(x, 100%)", 1.0)];
    for (expression, truth) in cases.into_iter().chain([("probability(x > percentile(x, 95%))", 0.05)]) {
        let results = run(&format!("param x ~ uniform(min: 0, max: 1)\nreport {expression}"));
        let row = &results.reports()[0].rows()[0];
        assert!((row.value().unwrap() - truth).abs() <= 2.0 * row.error(), "{expression}");
        assert!(results.diagnostics().to_string().contains("sampling stopped"), "{expression}");
        let json: serde_json::Value = serde_json::from_str(&results.render(Format::Json)).unwrap();
        assert!(json["reports"][0]["rows"][0]["draws"].as_u64().unwrap() < 500_000, "{expression}");
    }
}

#[test]
fn a_long_sum_of_nodes_is_listed_or_sampled() {
    let model = |count: u32| {
        format!(
            "network n {{ for i in 1..{count} {{ node c[i]: [0, 2^i] = [0.5, 0.5] }} }}
            let total = sum(n.c[i] for i in 1..{count})"
        )
    };
    assert_solves(&model(14), "mean(total)", 16_383.0);
    assert_solves(&model(14), "probability(total < 2^13)", 0.25);
    assert_samples(&model(30), "mean(total)", 2_f64.powi(30) - 1.0);
}

#[test]
fn a_solved_value_equals_its_own_percentile() {
    assert_solves(SITE, "probability(availability(unit) >= percentile(availability(unit), 50%))", 0.7);
    assert_solves(SITE, "probability(availability(unit) > percentile(availability(unit), 10%))", 0.7);
}

#[test]
fn batches_that_agree_at_a_jump_do_not_hide_the_error() {
    let model = "param x ~ uniform(min: 0, max: 1)\nparam w ~ mixture([0.999, 0.001], [fixed(1), fixed(1000)])";
    for (expression, truth) in [("mean(w)", 1.999), ("mean(1000 * (if x < 0.2501 then 1 else 0))", 250.1)] {
        for seed in 0..30 {
            let row = row(model, expression, &Options::default().seed(seed).threads(1));
            assert!((row.value().unwrap() - truth).abs() <= 2.0 * row.error(), "{expression} with the seed {seed}");
        }
    }
}

const WIDE: &str = "
    param a ~ lognormal(median: 1, error_factor: 10)
    param b ~ lognormal(median: 1, error_factor: 10)
    param c ~ lognormal(median: 1, error_factor: 10)";
/// The 95th percentile of the standard normal distribution.
const Z_95: f64 = 1.644_853_626_951_472;

/// The mean of a power of one of those parameters.
fn wide_moment(power: f64) -> f64 {
    (0.5 * (power * 10_f64.ln() / Z_95).powi(2)).exp()
}

#[test]
fn a_long_tail_is_sampled_to_the_goal() {
    let [first, second] = [1.0, 2.0].map(wide_moment);
    assert_samples(WIDE, "mean(a^2)", second);
    assert_samples(WIDE, "mean(1 / a^2)", second);
    assert_samples(WIDE, "sd(a)", (second - first * first).sqrt());
    assert_samples(WIDE, "mean(a * b * c)", first.powi(3));
    assert_samples(WIDE, "mean(a^2) / mean(b^2)", 1.0);
    assert_samples(&format!("{WIDE}{SITE}"), "mean(a^2 * site.lambda * 1 h)", 1.6 * second);
}

#[test]
fn the_error_of_a_weighted_sample_covers_the_truth() {
    let [first, second] = [1.0, 2.0].map(wide_moment);
    let (truth, seeds) = (1.05 * second + first * first, 12);
    let is_covered = |seed: &u64| {
        let found = row(WIDE, "mean(a^2 + 0.05 * b^2 + b * c)", &Options::default().seed(*seed));
        (found.value().unwrap() - truth).abs() <= found.error()
    };
    assert!((0..seeds).filter(is_covered).count() >= 10);
}

#[test]
fn a_weighted_sample_keeps_its_percentiles() {
    let found = row(WIDE, "a^2", &Options::default()).percentiles().unwrap();
    for (found, truth) in found.into_iter().zip([0.01, 1.0, 100.0]) {
        assert!((found / truth - 1.0).abs() < 0.03, "{found} against {truth}");
    }
}

#[test]
fn a_model_may_be_invalid_where_no_plain_draw_would_come() {
    // The probability exceeds 1 beyond 8.2 standard deviations.
    let model = format!("{WIDE}\ncomponent x, y {{ probability: 1e-5 * a }}");
    assert_samples(&model, "unavailability(parallel(x, y))", 1e-10 * wide_moment(2.0));
}
