//! Damaged input never causes a panic or a hang. `REL_FUZZ_SECONDS=600` makes each of these run that long, and
//! `REL_FUZZ_SEED` gives other inputs.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rel::{Diagnostics, Model, Options};

use crate::support::files_in;

const USUAL_ROUNDS: usize = 700;
const SLOW: Duration = Duration::from_secs(20);
const SPARES: &str = "( ) { } [ ] \n ; , : . .. - + * / ^ = -> ` \" ' λ 𝜆 \u{301} \u{feff} \r \t \0 % 0 -1 1e308 1e-308 1e999 4294967296 \
    9223372036854775807 0.5 inf NaN if else rest time for in _ // /* < > </ /> & &#0; <!-- |";

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|text| text.parse().unwrap())
}

fn pieces(bytes: &[u8]) -> Vec<&[u8]> {
    let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'.' | 0x80..);
    bytes.chunk_by(|a, b| is_word(a) && is_word(b)).collect()
}

/// Most changes keep to the kind of token or to whole lines, so that much of the damage gets past the parser.
fn damaged(samples: &[Vec<u8>], random: &mut StdRng) -> Vec<u8> {
    let mut bytes = samples.choose(random).unwrap().clone();
    for _ in 0..*[1, 1, 1, 2, 3, 6].choose(random).unwrap() {
        let donor = if random.random() { &bytes } else { samples.choose(random).unwrap() };
        let by_lines = random.random_bool(0.2);
        let split = |bytes| {
            if by_lines { <[u8]>::split_inclusive(bytes, |&byte| byte == b'\n').collect() } else { pieces(bytes) }
        };
        let (mut own, others): (Vec<&[u8]>, Vec<&[u8]>) = (split(&bytes), split(donor));
        let place = (0..4)
            .map(|_| random.random_range(0..own.len()))
            .max_by_key(|&place| own[place][0].is_ascii_alphanumeric())
            .unwrap();
        let is_alike = |other: &&&[u8]| {
            other[0].is_ascii_digit() == own[place][0].is_ascii_digit() && other[0].is_ascii_alphanumeric()
        };
        let (alike, noise) = (others.iter().filter(is_alike).copied().collect::<Vec<_>>(), [random.random::<u8>()]);
        let spare = SPARES.split(' ').collect::<Vec<_>>().choose(random).unwrap().as_bytes();
        let (anywhere, end) = (random.random_range(0..own.len()), own.len().min(place + random.random_range(1..12)));
        match random.random_range(0..12) {
            0..=3 => own[place] = alike.choose(random).unwrap_or(&spare),
            4 | 5 => own[place] = spare,
            6 => own.insert(anywhere, spare),
            7 => own[anywhere] = &noise,
            8 => own.swap(place, anywhere),
            9 => own[place..end].fill(b" "),
            10 => drop(own.splice(anywhere..anywhere, own[place..end].repeat(*[1, 2, 300].choose(random).unwrap()))),
            _ => drop(own.splice(
                place..place,
                others.iter().skip(random.random_range(0..others.len())).take(end - place).copied(),
            )),
        }
        bytes = own.concat();
    }
    bytes
}

fn fuzz(samples: &[Vec<u8>], name: &str, read: impl Fn(&Path) -> Result<(), Diagnostics>) {
    let (folder, start, seconds) = (tempfile::tempdir().unwrap(), Instant::now(), setting("REL_FUZZ_SECONDS"));
    let (path, mut random) = (folder.path().join(name), StdRng::seed_from_u64(setting("REL_FUZZ_SEED").unwrap_or(6)));
    let (mut rounds, mut accepted, mut faults) = (0, 0, Vec::new());
    while seconds.map_or(rounds < USUAL_ROUNDS, |seconds| start.elapsed().as_secs() < seconds) && faults.len() < 20 {
        let (bytes, began) = (damaged(samples, &mut random), Instant::now());
        std::fs::write(&path, &bytes).unwrap();
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            read(&path).inspect_err(|refusal| assert!(!refusal.to_string().contains("kw_"))).is_ok()
        }));
        if outcome.is_err() || seconds.is_some() && began.elapsed() > SLOW {
            faults.push(Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{rounds}_{name}")));
            std::fs::write(&faults[faults.len() - 1], bytes).unwrap();
        }
        (rounds, accepted) = (rounds + 1, accepted + usize::from(outcome.is_ok_and(|is_accepted| is_accepted)));
    }
    println!("{name}: {rounds} inputs, of which {accepted} were valid");
    assert!(faults.is_empty() && accepted > 0, "these cause a panic or take long: {faults:?}");
}

fn options() -> Options {
    Options::default().threads(1).max_states(2000).max_values(50_000).max_nodes(100_000).max_entries(1_000_000)
}

fn read_all(paths: Vec<std::path::PathBuf>) -> Vec<Vec<u8>> {
    paths.iter().map(|path| std::fs::read(path).unwrap()).collect()
}

/// What is imported must be a model that parses.
fn import(path: &Path) -> Result<(), Diagnostics> {
    let (text, model) = (rel::import(&[path])?, path.with_extension("rel"));
    std::fs::write(&model, &text).unwrap();
    rel::formatted(&model).unwrap();
    Model::load(&model, &options())?.check()
}

#[test]
fn models() {
    let mut samples = read_all(
        [files_in("examples", "rel"), files_in("tests/fixtures", "rel"), files_in("tests/mistakes", "rel")].concat(),
    );
    samples.extend((0..30).map(|seed| crate::random_models::random_model(seed).into_bytes()));
    fuzz(&samples, "model.rel", |path| {
        assert!(
            rel::formatted(path)
                .err()
                .is_none_or(|refusal| !refusal.to_string().contains("without changing its meaning"))
        );
        let model = Model::load(path, &options())?;
        model.check()?;
        let _ = (model.to_svg(&[]), model.to_open_psa(), model.to_prism());
        Ok(())
    });
}

#[test]
fn tables() {
    let samples = [
        "unit,hours,to,from,n,event\na,120.5,,0,1,F\na,300,400,10,2,failed\n\"b, c\",\"1,250.5\",,,1,S\nb,80,,,3,found_failed\n",
        "\u{feff}Title;;\r\n\r\nUnit;Hours;To;From;N;Event\r\nK;1.500,0;;;1;0\r\nK;12,5;20;1;1;1\r\n;;\r\n\"L\r\nM\";9 h;;;4;true\r\n",
        "unit\thours\tto\tfrom\tn\tevent\n1\t5\t\t\t1\tyes\n# note\n1\t7e2\t\t\t1\tyes\n2\t31\tinf\t\t2\tno\n",
    ];
    let model = "data d = load(\"d.csv\", time: \"hours\", upper: \"to\", entry: \"from\", count: \"n\", event: \"event\", asset: \"unit\", unit: h)
        fit f { data: d; family: weibull }
        report f.shape";
    fuzz(&samples.map(|text| text.as_bytes().to_vec()), "d.csv", |path| {
        let results = Model::from_text(path.with_extension("rel"), model, &options())?.run()?;
        assert!(results.reports()[0].rows()[0].value().is_none_or(f64::is_finite));
        Ok(())
    });
}

#[test]
fn networks() {
    fuzz(&read_all(files_in("tests/fixtures", "bif")), "network.bif", import);
}

#[test]
fn fault_trees() {
    fuzz(&read_all(files_in("tests/fixtures", "xml")), "tree.xml", import);
}
