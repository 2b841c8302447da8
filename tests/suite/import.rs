//! `rel import`.

use crate::command::{Ran, folder_with, rel_in};
use crate::support::*;

const BIF: &str = r#"
/* Odd names, a rounded row, and each way of writing a table. */
network "in" { property "written by hand"; }
probability ( alarm | Age, 2nd-pump ) {
  default 0.5, 0.5;
  (<5, true) 0.1, 0.9;  // the rest take the default
}
variable Age { type discrete [ 3 ] { <5, 5-12, 12+ }; property "position = (1, 2)"; }
variable 2nd-pump { type discrete[2] {true false}; }
variable alarm { type discrete [ 2 ] { Age, Asy/Patch }; }
probability ( Age ) { table 0.333, 0.333, 0.333; }
probability ( "2nd-pump" "Age" ) { table 0.2 0.4 0.9 0.8 0.6 1e-1; }
"#;

fn import(text: &str) -> Ran {
    rel_in(folder_with(&[("net.bif", text.as_bytes())]).path(), &["import", "net.bif"])
}

#[test]
fn a_network_keeps_its_numbers() {
    let model = import(BIF).out;
    insta::assert_snapshot!(model);
    assert_solves(&model, "probability(`in`.`2nd-pump` == true)", 0.5);
    assert_solves(&model, "probability(`in`.alarm == Age)", 0.5 - 0.4 * 0.2 / 3.0);
}

#[test]
fn a_damaged_network_is_refused_at_its_place() {
    let damages = [
        ("0.1, 0.9", "0.1, 0.7"),
        ("0.1, 0.9", "0.1, x"),
        ("0.1, 0.9", "1"),
        ("(<5, true)", "(<6, true)"),
        ("(<5, true)", "(<5)"),
        ("[ 3 ]", "[ 4 ]"),
        ("( Age )", "( Aeg )"),
        ("( Age )", "( alarm )"),
        ("probability ( Age ) { table 0.333, 0.333, 0.333; }", ""),
        ("1e-1; }", "1e-1;"),
        ("variable alarm", "variable Age"),
        ("network", "<network>"),
        ("default 0.5, 0.5;", "default 0.5, 0.5; (<5, true) 0.2, 0.8;"),
        ("default 0.5, 0.5;", "default 0.5, 0.5; default 0.2, 0.8;"),
        ("default 0.5, 0.5;", ""),
        ("( Age ) { table", "( Age | alarm ) { default"),
    ];
    let refusals = damages.map(|(from, to)| import(&BIF.replacen(from, to, 1)));
    assert!(refusals.iter().all(|ran| ran.code == 2 && ran.out.is_empty()));
    insta::assert_snapshot!(refusals.map(|ran| ran.err).concat());
}

/// A network in the layout of pgmpy, in which `trip` has the probability 0.2·0.01 + 0.3·0.1 + 0.5·0.4.
fn with_names(variable: &str, [low, mid, high]: [&str; 3]) -> String {
    format!(
        "network unknown {{\n}}
        variable wear {{\n type discrete [ 2 ] {{ very, very low }};\n}}
        variable {variable} {{\n type discrete [ 3 ] {{ {low}, {mid}, {high} }};\n property url = http://a/b ;\n}}
        variable trip {{\n type discrete [ 2 ] {{ no, yes }};\n}}
        probability ( wear ) {{\n table 1, 0 ;\n}}
        probability ( {variable} ) {{\n table 0.2, 0.3, 0.5 ;\n}}
        probability ( trip | {variable}, wear ) {{
          ( {high}, very ) 0.6, 0.4;\n ({low}, very) 0.99, 0.01;\n ({mid},very) 0.9, 0.1;
          ( {high}, very low ) 0, 1;\n ({low}, very low) 0, 1;\n ({mid},very low) 0, 1; }}"
    )
}

#[test]
fn names_without_quotes_may_hold_spaces_brackets_and_signs() {
    let lists = [
        ["very low", "very", "very low indeed"],
        ["[0_10]", "_10_20]", "_20_30.5]"],
        ["(0.0, 10.0]", "(10.0, 20.0]", "(20.0, inf)"],
        ["[0,10]", "(10,20]", "(20,30]"],
        ["[0;1[", "[1;2[", "[2;3]"],
        ["]0, 1[", "[1, 2[", "]2, 3]"],
        ["<5", ">= 5 & <10", "10+ (old)"],
        ["1,5 mm", "2,5 mm", "1,5"],
        ["a|b", "n/a; x", "{c}"],
        ["a//b", "http://c", "50%"],
        ["2\" pipe", "3\" pipe", "-1"],
        ["très usé", "é", "table"],
    ];
    let variables = ["wear level", "wear (mm)", "wear [h], mean", "a|b", "a//b"];
    for (outcomes, variable) in lists.into_iter().zip(variables.into_iter().cycle()) {
        let ran = import(&with_names(variable, outcomes));
        assert_eq!(ran.code, 0, "{}", ran.err);
        assert_solves(&ran.out, "probability(net.trip == yes)", 0.232);
        for (outcome, truth) in outcomes.into_iter().zip([0.2, 0.3, 0.5]) {
            assert_solves(&ran.out, &format!("probability(net.`{variable}` == `{outcome}`)"), truth);
        }
    }
}

#[test]
fn a_comment_may_touch_any_word() {
    let plain = with_names("age", ["low", "mid", "high"]).replace("property url = http://a/b ;", "");
    let wanted = import(&plain).out;
    assert_solves(&wanted, "probability(net.trip == yes)", 0.232);
    let words = ["unknown", "variable", "age", "discrete", "3", "mid", "high", "very low", "table", "0.5", "0.4"];
    for comment in ["//worn\n", "// \"worn out\", (or so); it's old\n", "/*worn*/", "/* { a, b }; */"] {
        for word in words {
            let text = plain.replace(&format!("{word} "), &format!("{word}{comment} "));
            let ran = import(&text.replace(&format!("{word},"), &format!("{word}{comment},")));
            assert_eq!(ran.out, wanted, "{word}{comment}\n{}", ran.err);
        }
    }
}

#[test]
fn a_list_of_phrases_that_does_not_add_up_is_refused() {
    let sound = with_names("age", ["(0, 1]", "(1, 2]", "over 2"]);
    for (from, to, words) in [
        ("[ 3 ]", "[ 4 ]", "which has 3 outcomes"),
        ("(1, 2], over", "(0, 1], over", "listed twice"),
        ("( over 2, very )", "( over 3, very )", "has no outcome"),
        ("( over 2, very )", "( over 2, very, very )", "needs 2 outcomes"),
    ] {
        let ran = import(&sound.replacen(from, to, 1));
        assert!(ran.code == 2 && ran.err.contains(words), "{to}\n{}", ran.err);
    }
}
