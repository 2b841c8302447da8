//! The `rel` command: a thin user of the library.

fn main() -> std::process::ExitCode {
    rel::command::main(std::env::args_os()).exit_code().into()
}
