//! A progress bar on standard error, for work that takes more than a second, and only on a terminal.

use std::io::IsTerminal;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use crate::api::Model;

/// Shorter work shows no bar, which would only flicker.
const DELAY: Duration = Duration::from_secs(1);
const REFRESH: Duration = Duration::from_millis(100);

const WIDTH: usize = 24;
/// The width of the block that moves to and fro while the amount of work is unknown.
const BLOCK: usize = 4;

/// Does the work. If that solves a model, the bar shows how far it has come.
pub fn showing<T>(model: Option<&Model>, work: impl FnOnce() -> T) -> T {
    if !std::io::stderr().is_terminal() {
        return work();
    }
    let (running, stopped) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let is_still_running = |wait| stopped.recv_timeout(wait) == Err(RecvTimeoutError::Timeout);
            if !is_still_running(DELAY) {
                return;
            }
            let bar = ProgressBar::new_spinner().with_elapsed(DELAY);
            bar.set_style(ProgressStyle::with_template("{elapsed} {wide_msg}").expect("the template is valid"));
            for frame in 0.. {
                let (models, precision) =
                    model.map_or(((0, 0), None), |model| (model.progress(), model.precision_so_far()));
                bar.set_message(line(frame, models, precision));
                if !is_still_running(REFRESH) {
                    break;
                }
            }
            bar.finish_and_clear();
        });
        let _until_done = running;
        work()
    })
}

fn line(frame: usize, (solved, known): (usize, usize), precision: Option<(f64, Option<f64>)>) -> String {
    let (share, words) = match precision.filter(|(reached, _)| reached.is_finite()) {
        // The half-width falls with the root of the work.
        Some((reached, Some(goal))) => {
            (Some((goal / reached).powi(2)), format!("± {} so far, aiming at {}", percent(reached), percent(goal)))
        }
        Some((reached, None)) => (None, format!("± {} so far", percent(reached))),
        None if known > 1 => (Some(solved as f64 / known as f64), format!("{solved} of {known} models")),
        None => (None, String::new()),
    };
    let travel = WIDTH - BLOCK;
    let start = travel - (frame % (2 * travel)).abs_diff(travel);
    let filled = share.map_or(start..start + BLOCK, |share| 0..(share * WIDTH as f64) as usize);
    let bar: String = (0..WIDTH).map(|cell| if filled.contains(&cell) { '█' } else { '░' }).collect();
    format!("{bar} {words}")
}

/// To two significant digits.
fn percent(share: f64) -> String {
    let decimals = (1.0 - (100.0 * share).log10().floor()).clamp(0.0, 8.0) as usize;
    format!("{:.decimals$}%", 100.0 * share)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bar_shows_the_share_of_the_work_that_is_done() {
        let filled = |line: &str| line.matches('█').count();
        let sampling = line(0, (0, 1), Some((0.02, Some(0.01))));
        assert!(filled(&sampling) == WIDTH / 4 && sampling.ends_with("± 2.0% so far, aiming at 1.0%"), "{sampling}");
        let solving = line(0, (5, 10), Some((f64::INFINITY, Some(0.01))));
        assert!(filled(&solving) == WIDTH / 2 && solving.ends_with("5 of 10 models"), "{solving}");
        assert!((0..100).all(|frame| filled(&line(frame, (0, 1), None)) == BLOCK));
    }
}
