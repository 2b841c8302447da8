//! The command: its flags, exit codes, streams and files.

use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::UNIT;

pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

pub fn rel_in(folder: &Path, arguments: &[&str]) -> Ran {
    let output = Command::new(env!("CARGO_BIN_EXE_rel")).current_dir(folder).args(arguments).output().unwrap();
    let text = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap();
    Ran { code: output.status.code().unwrap(), out: text(output.stdout), err: text(output.stderr) }
}

pub fn folder_with(files: &[(&str, &[u8])]) -> TempDir {
    let folder = TempDir::new().unwrap();
    for (name, bytes) in files {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, bytes).unwrap();
    }
    folder
}

fn rel_on(text: &str, command: &str, flags: &[&str]) -> Ran {
    rel_in(folder_with(&[("m.rel", text.as_bytes())]).path(), &[&[command, "m.rel"], flags].concat())
}

#[test]
fn exit_codes_rank_as_documented() {
    let failing = format!("{UNIT}\nreport life = mttf(unit)\nexpect availability(unit) > 99%");
    assert_eq!(rel_on(&failing, "run", &["--only", "life"]).code, 0);
    assert_eq!(rel_on(&failing, "run", &[]).code, 1);
    let limited = rel_on(&failing, "run", &["--tolerance", "1e-18"]);
    assert_eq!(limited.code, 3);
    assert!(limited.out.contains("tolerance not met") && limited.out.contains('±'), "{}", limited.out);
    let invalid =
        rel_on(&format!("{failing}\nreport mttf(unit) over lambda = [-1 /h]"), "run", &["--tolerance", "1e-18"]);
    assert_eq!((invalid.code, invalid.out.as_str()), (2, ""));
    assert_eq!(rel_on(&failing, "run", &["--no-such-flag"]).code, 2);
    assert_eq!(rel_in(Path::new("."), &["run", "no such file.rel"]).code, 2);
}

#[test]
fn json_has_the_documented_fields() {
    let model = format!("{UNIT}\nreport life = mttf(unit) over lambda = [0, 0.5 /h]\nexpect true");
    let ran = rel_on(&model, "run", &["--format", "json"]);
    let json: Value = serde_json::from_str(&ran.out).unwrap();
    let report = &json["reports"][0];
    assert_eq!(
        (&json["format"], &report["name"], &report["unit"], &report["method"]),
        (&1.into(), &"life".into(), &"h".into(), &"markov".into())
    );
    assert_eq!(report["rows"][0]["value"], "inf");
    assert_eq!((&report["rows"][1]["at"]["lambda"], &report["rows"][1]["value"]), (&0.5.into(), &2.0.into()));
    assert_eq!(json["expectations"][0], serde_json::json!({ "text": "true", "line": 11, "status": "pass" }));
}

#[test]
fn the_number_of_threads_changes_no_byte() {
    let run = |threads| {
        rel_in(
            Path::new("."),
            &["run", "examples/plant.rel", "--set", "groups=6", "--format", "json", "--threads", threads],
        )
        .out
    };
    let alone = run("1");
    assert!(alone.contains("markov"));
    assert_eq!(alone, run("3"));
}

#[test]
fn check_finds_mistakes_that_need_a_state_and_prints_no_colour_into_a_pipe() {
    let ran =
        rel_on("process p { var n: 0..2 = 0; when true -> n += 1 rate 1 /h }\nreport expected(p.n)", "check", &[]);
    assert_eq!(ran.code, 2);
    assert!(ran.err.contains("m.rel:1:43") && !ran.err.contains('\u{1b}'), "{}", ran.err);
    let ran = rel_on(UNIT, "check", &[]);
    assert_eq!((ran.code, ran.out + &ran.err), (0, String::new()));
}

#[test]
fn explain_names_method_reason_and_size() {
    let shown = ["hierarchy", "plant", "bathtub"]
        .map(|name| rel_in(Path::new("examples"), &["explain", &format!("{name}.rel")]).out);
    insta::assert_snapshot!(shown.join("\n"));
}

#[test]
fn imports_are_relative_and_bring_no_reports() {
    let folder = folder_with(&[
        ("site/main.rel", b"import \"..\\parts\\pump.rel\"\nimport \"../parts/rates.rel\"\nreport 2 * life"),
        ("parts/pump.rel", b"time in year\nimport \"rates.rel\"\nlet life = 1 / lambda\nreport life\nexpect false"),
        ("parts/rates.rel", b"param lambda = 0.5 /h"),
    ]);
    let ran = rel_in(folder.path(), &["run", "site/main.rel"]);
    assert_eq!((ran.code, ran.out.as_str(), ran.err.as_str()), (0, "2 * life    [arithmetic]\n  4 h\n", ""));
}

#[test]
fn files_read_alike_however_they_were_saved() {
    let text = "// Válvula\r\nparam µ = 1E-3\u{a0}/h\r\nreport vida = 1 / µ\r\n";
    let wide: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let narrow: Vec<u8> = text.chars().map(|letter| letter as u8).collect();
    for bytes in [format!("\u{feff}{text}").into_bytes(), wide, narrow] {
        let ran = rel_in(folder_with(&[("m.rel", &bytes)]).path(), &["run", "m.rel"]);
        assert_eq!(ran.out, "vida = 1 / µ    [arithmetic]\n  1000 h\n", "{}", ran.err);
    }
}

#[test]
fn output_goes_to_a_file_but_never_over_a_model() {
    let folder = folder_with(&[("m.rel", b"report x = 2")]);
    let read = |name: &str| std::fs::read_to_string(folder.path().join(name)).unwrap();
    assert_eq!(rel_in(folder.path(), &["run", "m.rel", "--output", "out.txt"]).out, "");
    assert_eq!(read("out.txt"), "x = 2    [arithmetic]\n  2\n");
    assert_eq!(rel_in(folder.path(), &["run", "m.rel", "--output", "m.rel"]).code, 2);
    assert_eq!(read("m.rel"), "report x = 2");
    assert_eq!(rel_in(folder.path(), &["run", "m.rel", "--output", "nowhere/out.txt"]).code, 2);
}
