//! Functions, templates, tables, namespaces and the built-in libraries.

use std::path::Path;

use rel::{Format, Model, Options};

use crate::command::{folder_with, rel_in};
use crate::support::{assert_agree, assert_refused, assert_solves, assert_solves_to, run, values};

const TRAINS: &str = "
    component bus { probability: 0.01 }
    template train(supply, q = 0.1) {
      component pump { probability: q }
      system train = series(supply, pump)
    }";

const LIST: &str =
    "Pumps\n\nTag;Stage;Chance of failure;Remark\nP-1;lift;0,1;\nP-2;lift;0,2;<i>old</i>\n1.10;dose;0,01;\n";
const PLANT: &str = r#"
    let parts = table("parts.csv")
    for row in parts {
      component part[row.tag] { probability: row.chance_of_failure; label: if has(row.remark) then row.remark else "" }
    }
    system plant = series(parallel(part[row.tag] for row in parts if row.stage == s) for s in unique(r.stage for r in parts))
    report unavailability(plant)
    report cut_sets(plant)"#;

fn first_value(folder: &Path, options: &Options) -> Result<f64, String> {
    let results = Model::load(folder.join("m.rel"), options).and_then(|model| model.run());
    let results = results.map_err(|refusal| refusal.to_string())?;
    Ok(results.reports()[0].rows()[0].value().unwrap())
}

fn of_list(list: &str) -> Result<f64, String> {
    let folder = folder_with(&[("m.rel", PLANT.as_bytes()), ("parts.csv", list.as_bytes())]);
    first_value(folder.path(), &Options::default())
}

#[track_caller]
fn assert_close(found: f64, truth: f64) {
    assert!((found / truth - 1.0).abs() < 1e-9, "{found} should be {truth}");
}

#[test]
fn a_function_sees_its_arguments_and_not_those_of_its_caller() {
    let model = "let x = 100\nlet inner(a, b = 2 * a) = a + b + x\nlet outer(x) = inner(x) + inner(b: 1, a: x)";
    assert_solves(model, "outer(3)", 109.0 + 104.0);
    assert_solves("let life(n) = erlang(stages: n, rate: 1 /h)", "mttf(life(3))", 3.0);
    assert_solves("let sqrt(x) = x + 1", "sqrt(4)", 5.0);
}

#[test]
fn each_instance_has_its_own_parts_and_shares_those_passed_in() {
    let model = format!("{TRAINS}\ninstance a, b = train(bus)\ninstance c = train(bus, q: 0.5)");
    assert_solves(&model, "unavailability(parallel(a, b, c))", 0.01 + 0.99 * 0.1 * 0.1 * 0.5);
    assert_solves(&model, "unavailability(parallel(a.pump, a.pump))", 0.1);
}

#[test]
fn instances_nest_and_results_name_their_members() {
    let model = format!(
        "{TRAINS}
        template pair() {{
          for i in 1..2 {{ instance side[i] = train(bus) }}
          system pair = parallel(side[i] for i in 1..2)
        }}
        instance north, south = pair()"
    );
    assert_solves(&model, "unavailability(series(north, south))", 1.0 - 0.99_f64.powi(3));
    let text = run(&format!("{model}\nreport cut_sets(north)")).render(Format::Text);
    assert!(text.contains("north.side[1].pump, north.side[2].pump"), "{text}");
}

#[test]
fn a_template_holds_processes_networks_and_common_causes() {
    let model = "
        template unit(lambda) {
          process unit { states: up, out; down: out; up -> out rate lambda; out -> up rate 1 /h }
        }
        template sensor(p) { network sensor { node lies = chance(p) } }
        template pair(share) {
          component x, y { life: exponential(rate: 1 /h) }
          common_cause both { members: x, y; beta: share }
          system pair = parallel(x, y)
        }
        instance u = unit(1 /h)
        instance v = unit(3 /h)
        instance s, t = sensor(0.1)
        instance tied = pair(0.5)
        instance free = pair(0)";
    assert_solves(model, "probability(u.out and v.out)", 0.5 * 0.75);
    assert_solves(model, "probability(s.lies and t.lies)", 0.01);
    assert_solves(model, "mttf(tied)", 2.0 - 1.0 / 1.5);
    assert_solves(model, "mttf(free)", 1.5);
}

#[test]
fn an_uncertain_argument_is_one_draw_for_all_its_uses() {
    let model = format!("{TRAINS}\nnetwork n {{ node q: [0.1, 0.3] = [0.5, 0.5] }}\ninstance a, b = train(bus, n.q)");
    assert_solves(&model, "mean(unavailability(parallel(a.pump, b.pump)))", 0.5 * (0.01 + 0.09));
}

#[test]
fn a_sweep_rebuilds_the_instances() {
    let model = format!(
        "{TRAINS}\nparam n = 1\nfor i in 1..n {{ instance t[i] = train(bus) }}\nsystem all_of = parallel(t[i].pump for i in 1..n)"
    );
    let found = values(&model, "unavailability(all_of) over n = 1..3");
    found.into_iter().zip([0.1, 0.01, 0.001]).for_each(|(found, truth)| assert_close(found, truth));
}

#[test]
fn templates_that_multiply_each_other_are_refused() {
    let levels = (1..40).map(|level| format!("template t{level}() {{ instance a, b, c = t{}() }}\n", level - 1));
    let model = format!("template t0() {{ let x = 1 }}\n{}instance top = t39()", levels.collect::<String>());
    let refusal = Model::from_text("m.rel", &model, &Options::default().max_values(200_000)).unwrap_err();
    assert_eq!(refusal.status(), rel::Status::LimitReached, "{refusal}");
    assert_refused(
        "template a() { instance x = b() }\ntemplate b() { instance y = a() }\ninstance z = a()",
        "calls itself",
    );
}

#[test]
fn a_plant_is_built_from_its_parts_list() {
    assert_close(of_list(LIST).unwrap(), 1.0 - 0.98 * 0.99);
    let folder = folder_with(&[("m.rel", PLANT.as_bytes()), ("parts.csv", LIST.as_bytes())]);
    let text = rel_in(folder.path(), &["run", "m.rel"]).out;
    assert!(text.contains("part[P-1], part[P-2]") && text.contains("part[1.10]"), "{text}");
    let page = rel_in(folder.path(), &["run", "m.rel", "--format", "html"]).out;
    assert!(page.contains("<td>&lt;i&gt;old&lt;/i&gt;</td>") && !page.contains("<i>"), "{page}");
}

#[test]
fn a_bad_cell_is_named_by_its_row_and_column() {
    for (old, new, words) in [
        ("0,2", "n/a", ["row 5", "Chance of failure"]),
        ("0,2", "", ["row 5", "empty"]),
        ("0,2", "1,2", ["row 5", "Chance of failure"]),
        ("P-2", "P-1", ["part[P-1]", "twice"]),
        ("1.10", "Total", ["row 6", "Total"]),
        ("Stage", "Stages", ["no column `stage`", "stages"]),
    ] {
        let refusal = of_list(&LIST.replace(old, new)).unwrap_err();
        assert!(words.iter().all(|word| refusal.contains(word)), "{new}: {refusal}");
    }
}

#[test]
fn a_library_is_one_set_of_parts_however_it_is_imported() {
    let folder = folder_with(&[
        ("lib.rel", b"param q = 0.1\ncomponent pump { probability: q }"),
        ("skid.rel", b"import \"lib.rel\" as inner\nlet pump = inner.pump"),
        ("m.rel", b"import \"lib.rel\" as lib\nimport \"skid.rel\" as skid\nparam q = 0.5\nreport q * unavailability(parallel(lib.pump, skid.pump))"),
    ]);
    assert_close(first_value(folder.path(), &Options::default()).unwrap(), 0.05);
    assert_close(first_value(folder.path(), &Options::default().set("lib.q", "0.2")).unwrap(), 0.1);
    assert_close(first_value(folder.path(), &Options::default().set("q", "0.2")).unwrap(), 0.02);
}

#[test]
fn a_file_takes_the_place_of_a_built_in_library() {
    let folder =
        folder_with(&[("std/iec61508.rel", b"let x = 7"), ("m.rel", b"import \"std/iec61508.rel\"\nreport x")]);
    assert_eq!(first_value(folder.path(), &Options::default()), Ok(7.0));
    assert_refused("import \"std/iec.rel\"", "`std/iec61508.rel`");
}

#[test]
fn a_voted_group_has_the_closed_forms() {
    let model = "
        import \"std/iec61508.rel\" as iec
        instance one = iec.voted(1, 1, undetected: 10 FPMH, test_every: 1000 h, mttr: 1 ms)
        instance two = iec.voted(1, 2, undetected: 10 FPMH, test_every: 1000 h, mttr: 1 ms)
        instance tied = iec.voted(1, 2, undetected: 10 FPMH, test_every: 1000 h, mttr: 1 ms, beta: 100%)";
    let mean_up = |exposure: f64| -(-exposure).exp_m1() / exposure;
    for (group, truth) in [("one", 1.0 - mean_up(0.01)), ("two", 1.0 - 2.0 * mean_up(0.01) + mean_up(0.02))] {
        assert!((values(model, &format!("unavailability({group})"))[0] / truth - 1.0).abs() < 1e-6);
    }
    assert_agree(model, "unavailability(tied)", "unavailability(one)");
    assert_eq!(values(model, "iec.sil_low_demand(p) over p = [0.5, 0.1, 0.05, 1e-3, 1e-7]"), [0.0, 0.0, 1.0, 2.0, 4.0]);
    assert_eq!(values(model, "iec.sil_high_demand(50 FIT)"), [3.0]);
}

#[test]
fn a_report_has_a_unit_of_its_own() {
    let model = "component c { life: exponential(rate: 20 FPMH) }";
    assert_solves_to(model, "mttf(c) in year", 5e4 / 8760.0, 1e-9);
    assert_solves_to(model, "hazard(c, 1 h) in FIT", 2e4, 1e-6);
    let text =
        run(&format!("{model}\nreport reliability(c, t) in day over t = [48 h]\nreport mttf(c)")).render(Format::Text);
    assert!(text.contains("2 day") && text.contains("50000.0 h"), "{text}");
}

#[test]
fn a_slip_in_the_name_of_a_group_gets_a_warning() {
    for slip in ["Lift", "lift.", "ｌｉｆｔ"] {
        let list = LIST.replace("P-2;lift", &format!("P-2;{slip}"));
        let folder = folder_with(&[("m.rel", PLANT.as_bytes()), ("parts.csv", list.as_bytes())]);
        let warnings = rel_in(folder.path(), &["check", "m.rel"]).err;
        assert!(warnings.contains(&format!("`lift` and `{slip}` count as different texts")), "{warnings}");
    }
}
