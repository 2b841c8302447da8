//! Results and models in other forms: HTML, CSV, Markdown, plots, diagrams and PRISM.

use rel::{Format, Model, Options};

use crate::support::{UNIT, run};

const HOSTILE: &str = "=1+<script>\"a|b\"&amp;*x*\\N";

fn model(text: &str) -> Model {
    Model::from_text("test.rel", text, &Options::default()).unwrap()
}

fn example(name: &str) -> Model {
    Model::load(format!("examples/{name}.rel"), &Options::default()).unwrap()
}

/// The texts of a picture, or of the body of a page, which must be well-formed XML.
fn texts(markup: &str) -> Vec<String> {
    let body = markup.find("<body>").map_or(markup, |start| &markup[start..markup.rfind("</html>").unwrap()]);
    let tree = roxmltree::Document::parse(body).unwrap();
    assert!(
        tree.descendants()
            .all(|node| !node.has_tag_name("script") && node.attributes().all(|own| !own.value().contains("NaN")))
    );
    tree.descendants().filter(|node| node.is_text()).filter_map(|node| Some(node.text()?.to_owned())).collect()
}

#[test]
fn names_stay_text_in_every_format() {
    let model = model(&format!(
        "component `{HOSTILE}`, b {{ probability: 0.1 }}\ngate top = all(`{HOSTILE}`, b)\nreport `{HOSTILE}` = importance(top)"
    ));
    let results = model.run().unwrap();
    for markup in [model.to_svg(&[]).unwrap(), results.render(Format::Html)] {
        assert!(texts(&markup).iter().any(|text| text == HOSTILE));
    }
    assert!(model.to_dot(&[]).unwrap().contains(r#""=1+<script>\"a|b\"&amp;amp;*x*\\N""#));
    assert!(results.render(Format::Markdown).contains(r#"| =1+&lt;script&gt;"a\|b"&amp;amp;\*x\*\\N |"#));
    let table = results.render(Format::Csv);
    let cells: Vec<String> = csv::Reader::from_reader(table.as_bytes())
        .records()
        .flat_map(|row| row.unwrap().iter().map(str::to_owned).collect::<Vec<_>>())
        .collect();
    assert!(cells.contains(&format!("'{HOSTILE}")) && !cells.iter().any(|cell| cell.starts_with('=')));
}

#[test]
fn csv_has_every_digit() {
    let table = run(&format!("{UNIT}\nreport r = reliability(unit, t) over t = [100 h]")).render(Format::Csv);
    let mut reader = csv::Reader::from_reader(table.as_bytes());
    let place = reader.headers().unwrap().iter().position(|name| name == "value").unwrap();
    let row = reader.records().next().unwrap().unwrap();
    assert_eq!((&row[0], &row[1]), ("r", "100.0"));
    assert!((row[place].parse::<f64>().unwrap() * 1_f64.exp() - 1.0).abs() < 1e-9);
}

#[test]
fn a_page_has_its_pictures_and_needs_no_network() {
    for (name, wanted) in [
        ("parts_and_crews", &["the mean, and the band from 5% to 95%"][..]),
        ("life_test", &["share failed"]),
        ("field_data", &["posterior density of q", "traces of q"]),
        ("shutdown_system", &["Model", "The likeliest cut sets"]),
    ] {
        let page = example(name).run().unwrap().render(Format::Html);
        let texts = texts(&page);
        assert!(wanted.iter().all(|wanted| texts.iter().any(|text| text == wanted)), "{name}");
        assert!(["://", "src=", "url(", "@import"].iter().all(|link| !page.contains(link)));
        for anchor in page.split("href=\"").skip(1).map(|rest| &rest[..rest.find('"').unwrap()]) {
            assert!(page.contains(&format!("id=\"{}\"", anchor.strip_prefix('#').unwrap())), "{anchor}");
        }
    }
}

#[test]
fn every_example_is_drawn_with_its_names() {
    for path in crate::support::files_in("examples", "rel") {
        let model = Model::load(&path, &Options::default()).unwrap();
        match model.to_svg(&[]) {
            Ok(picture) => assert!(texts(&picture).len() > 3),
            Err(refusal) => assert!(refusal.to_string().contains("no process, network, system or gate"), "{refusal}"),
        }
    }
    assert!(model(UNIT).to_svg(&["unt".to_owned()]).unwrap_err().to_string().contains("did you mean `unit`?"));
}

#[test]
fn the_layouts_are_pinned() {
    let pair = example("pump_pair");
    let markdown = run("report twice = 2 * t over t = [1 h, 2 h]\nexpect 1 < 2").render(Format::Markdown);
    let curve = run(&format!("{UNIT}\nreport unreliability(unit, t) over t = 0 h .. 300 h step 50 h"));
    insta::assert_snapshot!(
        [markdown, curve.render(Format::TextWithPlots), pair.to_dot(&[]).unwrap(), pair.to_prism().unwrap()].join("\n")
    );
}

#[test]
fn only_a_markov_chain_goes_to_prism() {
    let swept = format!("{UNIT}\nreport mttf(unit) over lambda = [1 /h, 2 /h]");
    assert!(model(&swept).to_prism().unwrap_err().to_string().contains("another on each row"));
    let text = UNIT.replace("rate mu", "after 10 h") + "\nreport availability(unit)";
    assert!(model(&text).to_prism().unwrap_err().to_string().contains("only a Markov chain"));
}
