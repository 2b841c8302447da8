//! Past a limit the refusal says which option raises it, and a new user's first steps work.

use std::process::{Command, Stdio};

use rel::{Options, Status};

use crate::command::{folder_with, rel_in};
use crate::support::{UNIT, try_run};

fn limit_of(text: &str, options: &Options) -> String {
    let diagnostics = try_run(text, options).map_or_else(|refusal| refusal, |results| results.diagnostics().clone());
    assert_eq!(diagnostics.status(), Status::LimitReached, "{diagnostics}");
    diagnostics.to_string()
}

#[test]
fn each_limit_names_its_option() {
    let vote = "for i in 1..40 { component c[i] { probability: 0.1 } }\ngate g = at_least(20, c[i] for i in 1..40)\nreport unavailability(g)";
    let network =
        "network n { node a = chance(0.5); node b = chance(if a then 0.1 else 0.2) }\nreport probability(n.b)";
    let usual = Options::default;
    for (text, options, flag) in [
        (vote, usual().max_values(100), "--max-values"),
        (vote, usual().max_nodes(100), "--max-nodes"),
        (network, usual().max_entries(3), "--max-entries"),
        (&format!("{UNIT}\nreport availability(unit)"), usual().max_states(1), "--max-states"),
    ] {
        assert!(limit_of(text, &options).contains(flag));
        assert_eq!(try_run(text, &usual()).unwrap().status(), Status::Done);
    }
}

#[test]
fn the_limit_on_the_size_of_a_file_can_be_set() {
    let text = format!("// {}\nreport 1", "x".repeat(1 << 20));
    let folder = folder_with(&[("m.rel", text.as_bytes())]);
    let load = |mebibytes| rel::Model::load(folder.path().join("m.rel"), &Options::default().max_file_mib(mebibytes));
    assert!(load(1).err().unwrap().to_string().contains("larger than 1 MiB, the limit that `--max-file-mib`"));
    assert!(load(2).is_ok());
}

#[test]
fn nested_loops_and_sweeps_that_are_far_too_large_are_not_expanded() {
    for text in [
        "for i in 1..9000 { for j in 1..9000 { let x[i, j] = i } }",
        "report a * b * c over a = 1..1000, b = 1..1000, c = 1..1000",
    ] {
        assert!(limit_of(text, &Options::default()).contains("grows too large"));
    }
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let folder = folder_with(&[("m.rel", b"report i over i = 1..20000")]);
    let mut command = Command::new(env!("CARGO_BIN_EXE_rel"));
    let mut child = command
        .current_dir(&folder)
        .args(["run", "m.rel"])
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    drop(child.stdout.take());
    let ended = child.wait_with_output().unwrap();
    assert_eq!((ended.status.code(), ended.stderr.len()), (Some(0), 0));
}

#[test]
fn the_starter_model_runs_and_overwrites_nothing() {
    let folder = folder_with(&[]);
    let codes = [&["new", "pumps"][..], &["run", "pumps.rel"], &["new", "pumps.rel"]]
        .map(|arguments| rel_in(folder.path(), arguments).code);
    assert_eq!(codes, [0, 0, 2]);
}
