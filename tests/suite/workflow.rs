//! Models in git and in CI: `rel diff`, several files at once, and `--watch`.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::command::{folder_with, rel_in};

const MODEL: &[u8] = b"import \"lib/cost.rel\"
data lives = load(\"lives.csv\", time: \"hours\", unit: h)
fit f { data: lives; family: exponential }
report life = mttf(f)
report price = cost
report same = 1 / 3
expect mttf(f) > 25 h";

fn git(folder: &Path, arguments: &[&str]) {
    let identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"];
    assert!(Command::new("git").current_dir(folder).args(identity).args(arguments).output().unwrap().status.success());
}

#[test]
fn a_revision_is_read_with_its_imports_and_its_data() {
    let folder = folder_with(&[
        ("a b/m.rel", MODEL),
        ("a b/lib/cost.rel", b"param cost = 4"),
        ("a b/lives.csv", b"hours\n10\n30"),
    ]);
    let (root, inside) = (folder.path(), folder.path().join("a b"));
    [&["init"][..], &["add", "."], &["commit", "-m", "first"]].iter().for_each(|arguments| git(root, arguments));
    assert_eq!(rel_in(root, &["diff", "HEAD", "a b/m.rel"]).out, "no change: 3 values within their errors\n");
    std::fs::write(inside.join("lives.csv"), "hours\n10\n50").unwrap();
    std::fs::write(inside.join("lib/cost.rel"), "param cost = 5").unwrap();
    let json: Value =
        serde_json::from_str(&rel_in(&inside, &["diff", "HEAD", "m.rel", "--format", "json"]).out).unwrap();
    for (change, truths) in json["changes"].as_array().unwrap().iter().zip([[20.0, 30.0], [4.0, 5.0]]) {
        let found = ["old", "new"].map(|side| change[side]["value"].as_f64().unwrap());
        assert!((0..2).all(|side| (found[side] / truths[side] - 1.0).abs() < 1e-6), "{change}");
    }
    insta::assert_snapshot!(rel_in(&inside, &["diff", "HEAD", "m.rel"]).out);
    let unknown = rel_in(&inside, &["diff", "nothing", "m.rel"]);
    assert!(unknown.code == 2 && unknown.err.contains("neither a file nor a revision"), "{}", unknown.err);
}

#[test]
fn neither_another_unit_nor_another_method_is_a_change() {
    let old =
        format!("{}\nreport life = mttf(unit)\nreport availability(unit,t) over t = [1 year]", crate::support::UNIT);
    let new = old.replace("mttf(unit)", "mttf(unit) using renewal").replace(",t)", ", t)") + "\ntime in year";
    let folder = folder_with(&[("old.rel", old.as_bytes()), ("new.rel", new.as_bytes())]);
    assert_eq!(rel_in(folder.path(), &["diff", "old.rel", "new.rel"]).out, "no change: 2 values within their errors\n");
}

#[test]
fn several_files_all_run_and_the_worst_decides() {
    let folder = folder_with(&[("a.rel", b"report 1"), ("b.rel", b"expect 1 > 2"), ("bad/c.rel", b"report x")]);
    let code = |arguments: &[&str]| rel_in(folder.path(), arguments).code;
    assert_eq!(
        [code(&["run", "a.rel", "b.rel"]), code(&["check", "a.rel", "b.rel"]), code(&["check", "."])],
        [1, 0, 2]
    );
    let ran = rel_in(folder.path(), &["run", "bad", "a.rel", "--format", "json"]);
    let json: Value = serde_json::from_str(&ran.out).unwrap();
    assert_eq!(
        (ran.code, &json["files"][0]["file"], &json["files"][0]["reports"][0]["rows"][0]["value"]),
        (2, &"a.rel".into(), &1.0.into())
    );
}

#[test]
fn watching_follows_imports_and_outlives_mistakes() {
    let folder = folder_with(&[("m.rel", b"import \"lib.rel\"\nreport x")]);
    let mut command = Command::new(env!("CARGO_BIN_EXE_rel"));
    let mut watcher = command
        .current_dir(&folder)
        .args(["run", "m.rel", "--watch", "--output", "out.txt"])
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut rounds = BufReader::new(watcher.stderr.take().unwrap())
        .lines()
        .filter(|line| line.as_ref().unwrap().starts_with("waiting"));
    rounds.next();
    let mut after = |text: &str| {
        std::fs::write(folder.path().join("lib.rel"), text).unwrap();
        rounds.next();
        std::fs::read_to_string(folder.path().join("out.txt")).unwrap().lines().last().unwrap().trim().to_owned()
    };
    let found = ["param x = 7", "param x =", "param x = 42"].map(&mut after);
    watcher.kill().and_then(|()| watcher.wait()).unwrap();
    assert_eq!(found, ["7", "7", "42"]);
}

#[test]
fn shells_get_their_completions() {
    for shell in ["bash", "zsh", "fish"] {
        assert!(rel_in(Path::new("."), &["completions", shell]).out.contains("tolerance"));
    }
}

#[test]
fn reports_are_told_apart_by_their_evidence_and_not_by_their_order() {
    let head = "network n { node a = chance(0.1); node b = chance(if a then 0.9 else 0.2) }";
    let lines =
        ["report probability(n.a) given n.b", "report probability(n.a)", "report i * j over i = [1, 2], j = [3]"];
    let old = format!("{head}\n{}", lines.join("\n"));
    let new = format!("{head}\n{}\n{}\nreport i * j over j = [3], i = [1, 2]", lines[1], lines[0]);
    let folder = folder_with(&[("old.rel", old.as_bytes()), ("new.rel", new.as_bytes())]);
    assert_eq!(rel_in(folder.path(), &["diff", "old.rel", "new.rel"]).out, "no change: 4 values within their errors\n");
    assert!(rel_in(folder.path(), &["run", "old.rel"]).out.starts_with("probability(n.a) given n.b  "));
}

#[test]
fn a_revision_is_read_through_filters_and_submodules_and_inside_a_hook() {
    let model = b"import \"parts/lib.rel\"\nreport x + 10";
    let folder = folder_with(&[
        ("in/m.rel", model),
        ("in/parts/lib.rel", b"param x = 1"),
        (".gitattributes", b"m.rel filter=upper"),
    ]);
    let (root, parts) = (folder.path(), folder.path().join("in/parts"));
    for place in [&parts, root] {
        let filter = [["config", "filter.upper.clean", "tr a-z A-Z"], ["config", "filter.upper.smudge", "tr A-Z a-z"]];
        [&["init"][..], &filter[0], &filter[1], &["add", "."], &["commit", "-m", "first"]]
            .iter()
            .for_each(|arguments| git(place, arguments));
    }
    std::fs::write(parts.join("lib.rel"), "param x = 2").unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_rel"));
    let output = command
        .current_dir(root)
        .env("GIT_DIR", root.join(".git"))
        .args(["diff", "HEAD", "in/m.rel"])
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("11  ->  12"), "{output:?}");
}

#[test]
fn the_case_of_an_extension_does_not_matter() {
    let model = b"component c { probability: 0.25 }\ngate g = any(c)\nreport   unavailability(g)\n";
    let folder = folder_with(&[("in/A.REL", b"expect 1 >  2"), ("in/b.rel", model), ("M.Rel", b"report 7")]);
    let rel = |arguments: &[&str]| rel_in(folder.path(), arguments);
    let read = |name: &str| std::fs::read_to_string(folder.path().join(name)).unwrap();
    assert_eq!(rel(&["run", "in"]).code, 1);
    assert!(rel(&["fmt", "--check", "in"]).out.contains("A.REL"));
    let mut targets = vec!["M.Rel", "NEW.REL"];
    #[cfg(unix)]
    std::os::unix::fs::symlink("M.Rel", folder.path().join("link.txt")).unwrap();
    targets.extend(cfg!(unix).then_some("link.txt"));
    for command in [&["run"][..], &["graph"], &["export", "--to", "open-psa"]] {
        for target in &targets {
            let ran = rel(&[command, &["in/b.rel", "--output", target]].concat());
            assert!(ran.code == 2 && ran.err.contains("the name of a model"), "{command:?} {target}: {}", ran.err);
        }
    }
    assert_eq!(read("M.Rel"), "report 7");
    rel(&["graph", "in/b.rel", "--output", "G.DOT"]);
    assert!(read("G.DOT").contains("digraph"));
}

#[cfg(unix)]
#[test]
fn links_are_followed_as_they_were_at_the_revision() {
    let folder = folder_with(&[
        ("repo/v1/lib.rel", b"param x = 1"),
        ("repo/v1/m.rel", b"report y = 1"),
        ("repo/v1/deep/empty.rel", b""),
        ("repo/v2/lib.rel", b"param x = 2"),
        ("repo/v2/m.rel", b"report y = 2"),
        ("repo/v2/deep/empty.rel", b""),
        ("repo/v3/lib.rel", b"param z = 1"),
        ("repo/plain/lib.rel", b"param x = 1"),
        ("out1/lib.rel", b"param x = 1"),
        ("out2/lib.rel", b"param x = 2"),
    ]);
    let root = folder.path().join("repo");
    let link = |name: &str, target: &str| {
        let _ = std::fs::remove_dir_all(root.join(name));
        std::os::unix::fs::symlink(target, root.join(name)).unwrap();
    };
    let absolute = ["v1", "v2"].map(|name| root.join(name).display().to_string());
    let links = [
        ("now", "v1", "v2"),
        ("chain", "now", "now"),
        ("deep", "v1/deep", "v2/deep"),
        ("outside", "../out1", "../out2"),
        ("absolute", &absolute[0], &absolute[1]),
        ("file.rel", "v1/lib.rel", "v2/lib.rel"),
        ("ring", "ring", "v2"),
        ("merged", "v3", "v2"),
    ];
    let imports =
        ["now/lib", "chain/lib", "deep/../lib", "outside/lib", "absolute/lib", "file", "plain/lib", "ring/lib"];
    for (number, import) in imports.iter().enumerate() {
        std::fs::write(root.join(format!("{number}.rel")), format!("import \"{import}.rel\"\nreport y = x")).unwrap();
    }
    std::fs::write(root.join("two.rel"), "import \"v2/lib.rel\"\nimport \"merged/lib.rel\"\nreport y = z").unwrap();
    std::fs::write(root.join("local.rel"), "import \"untracked/lib.rel\"\nreport y = x").unwrap();
    links.iter().for_each(|(name, old, _)| link(name, old));
    [&["init"][..], &["add", "."], &["commit", "-m", "first"]].iter().for_each(|arguments| git(&root, arguments));
    links.iter().for_each(|(name, _, new)| link(name, new));
    link("plain", "v2");
    link("untracked", "../out1");
    std::fs::write(root.join("two.rel"), "report y = 2").unwrap();
    let diff = |model: &str| rel_in(&root, &["diff", "HEAD", model]);
    for model in (0..7).map(|number| format!("{number}.rel")).chain(["now/m.rel".into(), "two.rel".into()]) {
        let ran = diff(&model);
        assert!(ran.out.contains("1  ->  2"), "{model}: {}{}", ran.out, ran.err);
    }
    assert!(diff("7.rel").err.contains("form a loop"));
    assert!(diff("local.rel").out.starts_with("no change"));
}
