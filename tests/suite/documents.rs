//! The examples and the manual say what the product does.

use rel::{Format, Model, Options, Status};

use crate::support::{files_in, stem};

#[test]
fn examples_run_cleanly() {
    let index = std::fs::read_to_string("examples/README.md").unwrap();
    for file in files_in("examples", "rel") {
        let results = Model::load(&file, &Options::default()).unwrap().run().unwrap();
        assert!(results.diagnostics().is_empty(), "{}", results.diagnostics());
        assert_eq!(results.status(), Status::Done, "{}", file.display());
        assert!(index.contains(&format!("{}.rel", stem(&file))), "{} is not in the index", file.display());
        insta::assert_snapshot!(stem(&file), results.render(Format::Text));
    }
}

/// A `rel` block must run. An `output` or `json` block straight after it must be what it prints.
#[test]
fn models_in_the_manual_run_and_print_what_is_shown() {
    for page in [files_in("docs", "md"), vec!["README.md".into()]].concat() {
        let text = std::fs::read_to_string(&page).unwrap().replace("\r\n", "\n");
        let blocks: Vec<(&str, &str)> =
            text.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n')).collect();
        for (position, (_, model)) in blocks.iter().enumerate().filter(|(_, (language, _))| *language == "rel") {
            let results =
                Model::from_text("examples/manual.rel", model, &Options::default()).and_then(|model| model.run());
            let results = results.unwrap_or_else(|refusal| panic!("in {}:\n{refusal}", page.display()));
            assert_eq!(results.status(), Status::Done, "in {}:\n{model}", page.display());
            match blocks.get(position + 1) {
                Some(&("output", shown)) => assert_eq!(results.render(Format::Text), shown, "in {}", page.display()),
                Some(&("json", shown)) => {
                    let parse = |text: &str| serde_json::from_str::<serde_json::Value>(text).unwrap();
                    assert_eq!(parse(&results.render(Format::Json)), parse(shown), "in {}", page.display());
                }
                _ => {}
            }
        }
    }
}

#[test]
fn the_picture_in_the_readme_is_of_its_model() {
    let read = |path| std::fs::read_to_string(path).unwrap().replace("\r\n", "\n");
    let readme = read("README.md");
    let model =
        Model::from_text("readme.rel", &readme.split("```").nth(1).unwrap()["rel".len()..], &Options::default());
    assert_eq!(model.unwrap().to_svg(&[]).unwrap(), read("docs/cooling.svg"));
}

#[test]
fn links_in_the_manual_lead_somewhere() {
    for page in [files_in("docs", "md"), vec!["README.md".into(), "examples/README.md".into()]].concat() {
        let text = std::fs::read_to_string(&page).unwrap();
        for link in
            text.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0)).filter(|link| !link.contains(':'))
        {
            let (path, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if path.is_empty() { page.clone() } else { page.with_file_name(path) };
            assert!(target.exists(), "{} links to {link}", page.display());
            let slug = |line: &str| {
                line.trim_start_matches(['#', ' ']).to_lowercase().replace(['`', ','], "").replace(' ', "-")
            };
            let has_anchor = || {
                std::fs::read_to_string(&target)
                    .unwrap()
                    .lines()
                    .any(|line| line.starts_with('#') && slug(line) == anchor)
            };
            assert!(anchor.is_empty() || has_anchor(), "{} links to {link}", page.display());
        }
    }
}
