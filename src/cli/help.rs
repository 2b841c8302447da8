//! `rel help`

use clap::{Args, Command};

use super::output;
use crate::api::Status;
use crate::lsp::glossary;
use crate::source::wording::did_you_mean;

/// The name that lists them all.
const ALL: &str = "built-ins";

#[derive(Args)]
pub struct Help {
    /// A command, a function, a distribution, a setting or a method; `built-ins` lists all but the commands
    name: Option<String>,
}

pub fn help(Help { name }: &Help, mut command: Command) -> Status {
    command.build();
    let Some(name) = name.as_deref() else { return output::write(command.render_long_help().to_string(), None) };
    if name == ALL {
        return output::write(glossary::in_markdown(), None);
    }
    let mut texts = Vec::from_iter(command.find_subcommand_mut(name).map(|own| own.render_long_help().to_string()));
    let entries = glossary::entries().filter(|entry| entry.word == name);
    texts.extend(entries.map(|entry| format!("{}    [{}]\n  {}\n", entry.form, entry.kind(), entry.meaning)));
    if texts.is_empty() {
        let known = glossary::entries().map(|entry| entry.word).chain(command.get_subcommands().map(Command::get_name));
        let advice = did_you_mean(name, known).map_or(format!("`rel help {ALL}` lists them"), |help| help.to_string());
        return output::fail(&format!("there is no command or built-in `{name}`; {advice}"));
    }
    output::write(texts.join("\n"), None)
}
