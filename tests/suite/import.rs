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
