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
