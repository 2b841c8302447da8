//! Seeded random models, checked by a second method and by laws that need none.
//!
//! `REL_RANDOM_MODELS=1000..3000 REL_RANDOM_SECONDS=5 cargo test --release random_models -- --nocapture` tries other
//! seeds, and counts a model that takes more processor time than that as unchecked.

mod frequent;
mod laws;
mod maker;
mod naive;
mod production;
mod realistic;
mod repairs;
mod safety;

use std::ops::Range;
use std::os::unix::process::ExitStatusExt;
use std::process::Command;

pub use frequent::random_model;

/// The exit code and the output of a command on a model, unless its time ran out.
fn run_command(arguments: &str, text: &str) -> Option<(i32, String)> {
    const CPU_LIMIT_EXCEEDED: i32 = 24;
    let model = tempfile::Builder::new().suffix(".rel").tempfile().unwrap();
    std::fs::write(&model, text).unwrap();
    let limit = std::env::var("REL_RANDOM_SECONDS").unwrap_or("unlimited".to_owned());
    let script = format!(r#"ulimit -c 0; ulimit -S -t {limit}; exec "$0" {arguments} --threads 1 "$1""#);
    let run = Command::new("sh").args(["-c", &script, env!("CARGO_BIN_EXE_rel")]).arg(model.path()).output().unwrap();
    if run.status.signal() == Some(CPU_LIMIT_EXCEEDED) {
        return None;
    }
    let code =
        run.status.code().filter(|&code| code <= 3).unwrap_or_else(|| panic!("`rel {arguments}` crashed on\n{text}"));
    Some((code, String::from_utf8(run.stdout).unwrap()))
}

/// What came of the checks of some seeds.
#[derive(Default)]
struct Tally {
    compared: usize,
    timed_out: usize,
    faults: Vec<String>,
}

/// Checks each seed. On average a seed must give so many comparisons, or the test would prove nothing.
fn check_seeds(name: &str, usual: Range<u64>, min_compared: f64, check: impl Fn(u64, &mut Tally)) {
    let seeds = std::env::var("REL_RANDOM_MODELS").map_or(usual, |range| {
        let (first, end) = range.split_once("..").expect("a range such as 0..100");
        first.parse().unwrap()..end.parse().unwrap()
    });
    let (mut tally, count) = (Tally::default(), seeds.clone().count());
    for seed in seeds {
        let (known, timed_out) = (tally.faults.len(), tally.timed_out);
        check(seed, &mut tally);
        if tally.timed_out > timed_out {
            println!("{name}, seed {seed}: unchecked");
        }
        tally.faults[known..].iter().for_each(|fault| println!("{name}, seed {seed}:\n{fault}"));
    }
    let Tally { compared, timed_out, faults } = tally;
    println!("{name}: {count} seeds, {compared} comparisons, {timed_out} runs unchecked, {} faults", faults.len());
    assert!(faults.is_empty());
    assert!(compared as f64 >= min_compared * count as f64);
}

fn verify(text: &str, seed: u64, tally: &mut Tally) {
    let arguments = format!("verify --tolerance 1e-4 --max-events 16000000 --max-states 3000 --seed {seed}");
    let (reports, model): (Vec<&str>, Vec<&str>) = text.lines().partition(|line| line.starts_with("report "));
    // A measure such as `mdt` may not exist, and that spoils only its own report.
    let runs = match run_command(&arguments, text) {
        Some((2, _)) => {
            reports.iter().map(|report| run_command(&arguments, &format!("{}\n{report}", model.join("\n")))).collect()
        }
        whole => vec![whole],
    };
    tally.timed_out += runs.iter().filter(|run| run.is_none()).count();
    for (_, shown) in runs.into_iter().flatten() {
        tally.compared += shown.lines().filter(|line| line.ends_with("  agree") && line.contains('±')).count();
        tally.faults.extend(shown.contains("DISAGREE").then(|| format!("{text}\n{shown}")));
    }
}

#[test]
fn methods_agree_on_frequent_failures() {
    check_seeds("frequent", 30..46, 2.0, |seed, tally| verify(&random_model(seed), seed, tally));
}

#[test]
fn methods_agree_at_realistic_rates() {
    check_seeds("realistic", 0..12, 0.5, |seed, tally| verify(&realistic::realistic_model(seed), seed, tally));
}

#[test]
fn methods_agree_on_safety_models() {
    check_seeds("safety", 0..16, 2.0, |seed, tally| verify(&safety::safety_model(seed), seed, tally));
}

#[test]
fn methods_agree_on_production_models() {
    check_seeds("production", 0..12, 1.0, |seed, tally| verify(&production::production_model(seed), seed, tally));
}

#[test]
fn methods_agree_on_general_repairs() {
    check_seeds("repairs", 0..12, 2.0, |seed, tally| verify(&repairs::repair_model(seed), seed, tally));
}
