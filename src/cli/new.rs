//! `rel new`

use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::PossibleValuesParser;

use super::output;
use crate::api::Status;

macro_rules! embedded {
    ($suffix:literal: $($name:literal)*) => { &[$(($name, include_str!(concat!("../../examples/", $name, $suffix)))),*] };
}

const EXAMPLES: &[(&str, &str)] = embedded!(".rel":
    "accelerated_test" "ageing" "bathtub" "cold_store" "cooling_plant" "dynamic_tree" "field_data"
    "gas_leak" "gas_production" "hierarchy" "inspections" "life_test" "maintenance_policy" "overhaul"
    "parts_and_crews" "plant" "pump_overhaul" "pump_pair" "radar_study" "safety_function" "shutdown_system"
    "spares" "starter" "uncertain_rates" "voter" "water_works" "winter_heating" "work_orders"
);
/// The files that examples import or load.
const COMPANIONS: &[(&str, &str)] = embedded!("":
    "pump_pair.rel" "data/compressors.csv" "data/oven.csv" "data/water_works.csv" "data/work_orders.csv"
);

#[derive(Args)]
pub struct New {
    /// The file to write; `.rel` is added if it has no extension
    #[arg(default_value = "model.rel")]
    file: PathBuf,
    /// The example to write, with the files that it reads
    #[arg(long, value_name = "NAME", default_value = "starter")]
    #[arg(value_parser = PossibleValuesParser::new(EXAMPLES.iter().map(|&(name, _)| name)))]
    example: String,
}

pub fn new(New { file, example }: &New) -> Status {
    let path = if file.extension().is_some() { file.clone() } else { file.with_extension("rel") };
    let &(_, model) = EXAMPLES.iter().find(|(name, _)| name == example).expect("the name has been checked");
    let companions = COMPANIONS.iter().filter(|(name, _)| model.contains(&format!("\"{name}\"")));
    let mut files: Vec<(PathBuf, &str)> = companions.map(|&(name, text)| (path.with_file_name(name), text)).collect();
    if files.iter().any(|(own, _)| *own == path) {
        return output::fail(&format!("the example imports `{}`, so it needs another name", path.display()));
    }
    files.retain(|(own, text)| !std::fs::read(own).is_ok_and(|bytes| bytes == text.as_bytes()));
    files.insert(0, (path.clone(), model));
    if let Some((taken, _)) = files.iter().find(|(own, _)| own.symlink_metadata().is_ok()) {
        return output::fail(&format!("`{}` exists already", taken.display()));
    }
    for (own, text) in &files {
        // If the folder cannot be made, writing the file says why.
        let _ = (own.parent() != path.parent()).then(|| std::fs::create_dir(own.parent().unwrap_or(Path::new(""))));
        if output::write(text, Some(own)) != Status::Done {
            return Status::Invalid;
        }
    }
    files[1..].iter().for_each(|(own, _)| output::note(&format!("wrote `{}`\n", own.display())));
    output::note(&format!("wrote `{0}`; solve it with `rel run {0}`\n", path.display()));
    Status::Done
}
