//! A progress bar on standard error, for work that takes more than a second, and only on a terminal.

use std::io::IsTerminal;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

/// Shorter work shows no bar, which would only flicker.
const DELAY: Duration = Duration::from_secs(1);
const REFRESH: Duration = Duration::from_millis(100);

/// Does the work. `progress` gives the models solved and the models known.
pub fn showing<T>(progress: impl Fn() -> (usize, usize) + Send, work: impl FnOnce() -> T) -> T {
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
            let bar = ProgressBar::no_length().with_elapsed(DELAY);
            loop {
                draw(&bar, progress());
                if !is_still_running(REFRESH) {
                    return bar.finish_and_clear();
                }
            }
        });
        let _until_done = running;
        work()
    })
}

fn draw(bar: &ProgressBar, (solved, known): (usize, usize)) {
    let template = if known > 1 {
        "{spinner} {elapsed} {bar:30} {human_pos} of {human_len} models"
    } else {
        "{spinner} {elapsed}"
    };
    bar.set_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner()));
    bar.update(|state| {
        state.set_len(known as u64);
        state.set_pos(solved as u64);
    });
}
