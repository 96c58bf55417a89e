use std::net::SocketAddr;
use std::process::ExitCode;

use clap::Parser;
use privo_net::Listen;

/// Puts this host's requests to the voters, and keeps its command log.
///
/// Runs in the foreground, as the account privocracy-host, until SIGTERM or SIGINT.
#[derive(Parser)]
#[command(name = "privo-hostd", version)]
struct Args {
    /// Answer voters at IP:PORT or :PORT [default: the port of this host's address in the charter;
    /// without one, only dial out]
    #[arg(long, value_name = "ADDR")]
    listen: Option<Listen>,
    /// Serve Prometheus metrics over HTTP at IP:PORT, without a password [default: off]
    #[arg(long, value_name = "ADDR", value_parser = privo_net::metrics::address)]
    metrics: Option<SocketAddr>,
    /// Check /etc/privocracy/host.toml and the files that it names, and exit
    #[arg(long)]
    check: bool,
    /// Also report each request
    #[arg(short, long)]
    verbose: bool,
}

fn main() -> ExitCode {
    let args = Args::parse();
    let result = match args.check {
        true => privo_hostd::check().map(|settings| println!("{settings}")),
        false => privo_hostd::run_with_metrics(args.listen, args.metrics, args.verbose),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("privo-hostd: {error}");
            ExitCode::FAILURE
        }
    }
}
