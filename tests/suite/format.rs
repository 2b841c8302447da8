//! `rel fmt` gives one layout, keeps every comment and changes no meaning.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rel::{Model, Options};

use crate::command::{folder_with, rel_in};
use crate::support::files_in;

fn formatted(text: &str) -> Result<String, String> {
    let folder = folder_with(&[("m.rel", text.as_bytes())]);
    let found = rel::formatted(folder.path().join("m.rel")).map_err(|mistakes| mistakes.to_string())?;
    Ok(found.map_or(text.to_owned(), |bytes| String::from_utf8(bytes).unwrap()))
}

/// The same code with other spaces, more line breaks where a statement goes on, and perhaps numbered comments.
fn disordered(text: &str, with_comments: bool, random: &mut StdRng) -> String {
    let (mut other, mut comments) = (String::new(), 0);
    for line in text.lines() {
        let (code, rest) =
            line.split_at(line.find(['"', '`']).into_iter().chain(line.find("//")).min().unwrap_or(line.len()));
        for letter in code.chars() {
            other.push(letter);
            match (letter, random.random_range(0..6)) {
                (',' | '(' | '[' | '+', 0) if !code.contains("+=") && !code.contains("e+") => {
                    comments += 1;
                    other += &if with_comments { format!(" // note {comments};\n") } else { "\n".to_owned() };
                }
                (' ' | ',' | '(' | '{', 1) => other += "  \t",
                _ => {}
            }
        }
        other.extend([rest, if random.random_bool(0.2) { "  \n" } else { "\n" }]);
    }
    other
}

fn comments(text: &str) -> Vec<&str> {
    text.lines().filter_map(|line| Some(line.split_once("//")?.1.trim_end())).collect()
}

/// What the checker makes of a model, with the size of everything that it would solve.
fn meaning(path: &std::path::Path, text: &str) -> String {
    let model = Model::from_text(path, text, &Options::default().max_states(2000)).unwrap();
    let words = model.explain().unwrap().0 + &model.to_dot(&[]).unwrap_or_default();
    words.replace([' ', ','], "")
}

#[test]
fn any_layout_of_an_example_is_brought_back_to_it() {
    let mut random = StdRng::seed_from_u64(8);
    for path in files_in("examples", "rel") {
        let text = std::fs::read_to_string(&path).unwrap();
        assert_eq!(formatted(&text).unwrap(), text, "{} is not formatted", path.display());
        for round in 0..10 {
            assert_eq!(formatted(&disordered(&text, false, &mut random)).unwrap(), text);
            let commented = disordered(&text, true, &mut random);
            let once = formatted(&commented).unwrap();
            assert_eq!(comments(&once), comments(&commented));
            assert_eq!(formatted(&once).unwrap(), once);
            assert!(round > 0 || meaning(&path, &once) == meaning(&path, &text), "{once}");
        }
    }
}

#[test]
fn the_layout_is_pinned() {
    let text = "\n\nparam  a=1e-3/h;let b=-a^2*(1 h)// why\n\n\ncomponent p,q{life:exponential(rate:a,)\nrepair:8 h}\n\
        process x{states:u,v\n\n// next\nu->{v:0.5,u:rest}rate a\n\n}\nreport availability(p,t)\nover t=0 h..10 h step 5 h";
    insta::assert_snapshot!(formatted(text).unwrap());
}

#[test]
fn a_file_keeps_its_encoding_and_is_untouched_if_it_does_not_parse() {
    let wide = |text: &str| {
        [0xff, 0xfe].into_iter().chain(text.encode_utf16().flat_map(u16::to_le_bytes)).collect::<Vec<u8>>()
    };
    let before: [(&str, &[u8]); 3] =
        [("a.rel", b"param a=1// v\xe1lvula\r\n"), ("b.rel", b"param  a=(1"), ("in/c.rel", &wide("let λ=1"))];
    let folder = folder_with(&before);
    let read = || before.map(|(name, _)| std::fs::read(folder.path().join(name)).unwrap());
    let checked = rel_in(folder.path(), &["fmt", "--check", "a.rel"]);
    assert_eq!((checked.code, checked.out.as_str()), (1, "a.rel is not formatted\n"));
    assert_eq!(read(), before.map(|(_, bytes)| bytes));
    assert_eq!(rel_in(folder.path(), &["fmt"]).code, 2);
    assert_eq!(read(), [b"param a = 1  // v\xe1lvula\r\n", before[1].1, &wide("let λ = 1\n")]);
    assert_eq!(rel_in(folder.path(), &["fmt", "--check", "a.rel", "in"]).code, 0);
}
