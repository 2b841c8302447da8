//! The wording and layout of every diagnostic. Each file in `tests/mistakes` holds mistakes that are independent, and
//! marks each line that must get a message with `//!`.

use std::collections::BTreeSet;

use rel::{Model, Options};

use crate::support::{files_in, stem};

#[test]
fn every_marked_line_gets_its_message() {
    for file in files_in("tests/mistakes", "rel") {
        let outcome = Model::load(&file, &Options::default().max_states(5000)).and_then(|model| model.run());
        let diagnostics = outcome.map_or_else(|refusal| refusal, |results| results.diagnostics().clone());
        let text = std::fs::read_to_string(&file).unwrap();
        let marked: BTreeSet<usize> =
            (1..).zip(text.lines()).filter(|(_, line)| line.contains("//!")).map(|(number, _)| number).collect();
        let places = diagnostics.messages().filter_map(|message| message.place);
        let found: BTreeSet<usize> =
            places.filter(|(name, ..)| file.as_os_str() == name.as_str()).map(|(_, line, _)| line).collect();
        assert_eq!(found, marked, "in {}:\n{diagnostics}", file.display());
        insta::assert_snapshot!(stem(&file), diagnostics.to_string().replace('\\', "/"));
    }
}

#[test]
fn mistakes_in_options() {
    let model = "param rate_of_wear = 1 /h\nlet size = 2\nreport wear = size * rate_of_wear";
    let options = [
        Options::default().set("rate_of_waer", "2 /h"),
        Options::default().set("size", "3"),
        Options::default().set("rate_of_wear", "2"),
        Options::default().set("rate_of_wear", "2 /h; 3"),
        Options::default().set("rate_of_wear", "true"),
        Options::default().only("waer"),
        Options::default().tolerance(0.0),
    ];
    let refusals = options.map(|options| Model::from_text("test.rel", model, &options).unwrap_err().to_string());
    insta::assert_snapshot!(refusals.join("\n"));
}

#[test]
fn no_damaged_model_causes_a_panic() {
    use rand::{RngExt, SeedableRng};
    const SPARES: [&str; 16] =
        ["(", ")", "{", "}", "[", "\n", "-", "0", "1e308", ",", "`", "λ", "if", "rest", "time", ".."];
    let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(6);
    let options = Options::default().threads(1).max_states(2000);
    for file in [files_in("examples", "rel"), files_in("tests/fixtures", "rel")].concat() {
        let text = std::fs::read_to_string(&file).unwrap();
        let words: Vec<&str> = text.split_inclusive([' ', '\n', '(', ',']).collect();
        for _ in 0..40 {
            let mut damaged = words.clone();
            let pool = if random.random() { &words[..] } else { &SPARES[..] };
            damaged[random.random_range(0..words.len())] = pool[random.random_range(0..pool.len())];
            if let Err(refusal) = Model::from_text(&file, &damaged.concat(), &options).and_then(|model| model.check()) {
                assert!(refusal.messages().all(|message| message.place.is_some()), "{refusal}");
                assert!(!refusal.to_string().contains("kw_"), "{refusal}");
            }
        }
    }
}
