//! What the HTML page tells an assessor, the formats for CI, and the command's help.

use rel::{Format, Options};

use crate::command::{folder_with, rel_in};
use crate::support::{files_in, run, stem, try_run};

const MODEL: &str = r#"// A cooling loop.

// From the vendor's data sheet.
param mtbf = 900 h
param share = 1 / 4
component pump { life: exponential(mean: mtbf); repair: exponential(mean: 100 h); label: "Main pump" }
component valve { probability: share / 250 }
system cooling = series(pump, valve)
data lives {
  10 h, 20 h: failed
  30 h: survived
}
fit life { data: lives; family: exponential }

// The chance of no stop.
report survives = reliability(cooling, t) over t = [3 months, 1 year]
report life.rate
expect availability(pump) >= 85%
expect mttf(pump) > 1000 h
expect unavailability(pump, t) < 0.2 over t = [1 h, 1 year]
"#;

/// The cells of each row of the page's tables.
fn rows(page: &str) -> Vec<Vec<String>> {
    let tree = roxmltree::Document::parse(&page[page.find("<body>").unwrap()..page.rfind("</html>").unwrap()]).unwrap();
    let text = |cell: roxmltree::Node<'_, '_>| {
        cell.descendants().filter(|own| own.is_text()).filter_map(|own| own.text()).collect()
    };
    tree.descendants().filter(|node| node.has_tag_name("tr")).map(|row| row.children().map(text).collect()).collect()
}

#[track_caller]
fn assert_has_row(page: &str, cells: &[&str]) {
    let rows = rows(page);
    assert!(
        rows.iter().any(|row| cells.iter().all(|cell| row.iter().any(|own| own == cell))),
        "no {cells:?} in {rows:?}"
    );
}

#[test]
fn the_summary_has_each_verdict_with_its_margin() {
    let page = run(MODEL).render(Format::Html);
    assert!(page.contains("2 of 3 expectations met") && page.contains(">A cooling loop.</p>"));
    assert_has_row(&page, &["pass", "+0.0500 (5.9% of the limit)"]);
    assert_has_row(&page, &["FAIL", "-100 h (10% of the limit)"]);
    assert_has_row(&page, &["0.100000 at t = 1 year", "+0.100 (50% of the limit)"]);
    assert_has_row(&page, &["survives", "The chance of no stop."]);
}

#[test]
fn the_inputs_are_those_of_the_run() {
    let page = try_run(MODEL, &Options::default().set("mtbf", "2 weeks").seed(7)).unwrap().render(Format::Html);
    assert_has_row(&page, &["mtbf", "2 weeks", "by --set; the file has 900 h", "From the vendor's data sheet."]);
    assert_has_row(&page, &["share", "1 / 4 = 0.25"]);
    assert_has_row(&page, &["pump", "Main pump", "exponential: mean 336 h", "exponential: mean 100 h"]);
    assert_has_row(&page, &["valve", "0.001"]);
    assert_has_row(&page, &["lives", "3", "2"]);
    assert_has_row(&page, &["Seed", "7"]);
    assert_has_row(&page, &["3 months"]);
}

#[test]
fn a_file_has_its_hash_and_the_page_is_the_same_from_any_folder() {
    let model = b"import \"lib.rel\"\nreport 1 + 1";
    let folder = folder_with(&[("a/m.rel", model), ("a/lib.rel", b"")]);
    let page = rel_in(folder.path(), &["run", "a/m.rel", "--format", "html"]).out;
    assert_has_row(&page, &["lib.rel", "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"]);
    assert_eq!(page, rel_in(&folder.path().join("a"), &["run", "m.rel", "--format", "html", "--threads", "1"]).out);
}

#[test]
fn a_diagram_shows_its_parts_figures_and_a_wide_one_is_split() {
    let page = run("
        for i in 1..12 {
          component a[i], b[i] { probability: i / 100 }
          system stage[i] = series(a[i], b[i])
        }
        system line = series(stage[i] for i in 1..12)
        report unavailability(line)")
    .render(Format::Html);
    assert!(
        page.contains("<figcaption>system line, section 1 of 2 in series<")
            && page.contains("<figcaption>system stage[12]<")
    );
    // Criticality in a series goes as q/(1 − q), which is at least half of its greatest from 0.07 on.
    // So six stages stand out, and two parts in each.
    assert!(page.contains(">0.120</text>"));
    assert_eq!(page.matches("fill=\"#ffe8c2\" stroke").count(), 18);
}

#[test]
fn junit_has_a_case_for_each_expectation() {
    let text = run(MODEL).render(Format::Junit);
    let tree = roxmltree::Document::parse(&text).unwrap();
    let suite = tree.descendants().find(|node| node.has_tag_name("testsuite")).unwrap();
    assert_eq!(["tests", "failures", "errors"].map(|name| suite.attribute(name).unwrap()), ["3", "1", "0"]);
    let failed = tree.descendants().find(|node| node.has_tag_name("failure")).unwrap().parent().unwrap();
    assert_eq!((failed.attribute("name"), failed.attribute("line")), (Some("mttf(pump) > 1000 h"), Some("19")));
}

#[test]
fn a_difference_suits_a_pull_request_and_can_fail_it() {
    let new = MODEL.replace("900 h", "1800 h");
    let folder = folder_with(&[("old.rel", MODEL.as_bytes()), ("new.rel", new.as_bytes())]);
    let changed = rel_in(folder.path(), &["diff", "old.rel", "new.rel", "--format", "markdown", "--exit-code"]);
    assert_eq!(changed.code, 1);
    insta::assert_snapshot!(changed.out);
    assert_eq!(rel_in(folder.path(), &["diff", "old.rel", "new.rel"]).code, 0);
    assert_eq!(rel_in(folder.path(), &["diff", "new.rel", "new.rel", "--exit-code"]).code, 0);
}

#[test]
fn every_example_can_be_written_with_its_files() {
    let folder = folder_with(&[]);
    for name in files_in("examples", "rel").iter().map(|path| stem(path)) {
        let file = format!("my_{name}.rel");
        assert_eq!(rel_in(folder.path(), &["new", &file, "--example", &name]).code, 0, "{name}");
        rel::Model::load(folder.path().join(file), &Options::default()).unwrap();
    }
    std::fs::write(folder.path().join("data/oven.csv"), "my own").unwrap();
    assert_eq!(rel_in(folder.path(), &["new", "again", "--example", "accelerated_test"]).code, 2);
    assert_eq!(std::fs::read_to_string(folder.path().join("data/oven.csv")).unwrap(), "my own");
}

#[test]
fn help_explains_commands_and_built_ins() {
    let help = |name| rel_in(std::path::Path::new("."), &["help", name]);
    assert!(help("weibull").out.starts_with("weibull(scale: t, shape: k"));
    assert!(help("test_every").out.contains("[setting of a component]"));
    assert!(help("run").out.contains("Usage: rel run"));
    let unknown = help("weibul");
    assert!(unknown.code == 2 && unknown.err.contains("did you mean `weibull`?"));
}
