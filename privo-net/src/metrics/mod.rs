//! Prometheus metrics, for a daemon that is asked to serve them.
//!
//! The daemon renews one [`Page`] each second, and every scrape gets a copy. So no scraper can make
//! the daemon work, or learn from the time of an answer that it is busy with a ballot.

mod http;
mod page;

use std::convert::Infallible;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::time::{Instant, sleep};

pub use self::page::{Kind, Page};

const RENEWAL: Duration = Duration::from_secs(1);
/// A page that is this old says nothing of the daemon, which is stuck or has lost its database.
const SHELF_LIFE: Duration = Duration::from_secs(15);
/// How often an address that cannot be had is tried again.
const RETRY: Duration = Duration::from_secs(2);

/// Serves `/metrics` for as long as the runtime lasts.
pub struct Exporter(watch::Sender<Option<(Instant, Page)>>);

/// Reads the argument of `--metrics`. There is no short form for every interface.
pub fn address(text: &str) -> Result<SocketAddr, &'static str> {
    text.parse().map_err(|_| "write IP:PORT or [IPv6]:PORT, such as 127.0.0.1:7441")
}

impl Exporter {
    /// Cannot fail: any account can take a port, and that must not keep a daemon down.
    pub fn start(address: SocketAddr) -> Self {
        let (sender, latest) = watch::channel(None);
        let page = move || text(latest.borrow().as_ref(), Instant::now());
        tokio::spawn(async move { http::serve(listen(address).await, page).await });
        Self(sender)
    }

    /// Renews the page with what `sample` gives, until this future is dropped.
    pub async fn renew<F: Future<Output = Page>>(&self, sample: impl Fn() -> F) -> Infallible {
        loop {
            let page = sample().await;
            self.0.send_replace(Some((Instant::now(), page)));
            sleep(RENEWAL).await;
        }
    }
}

async fn listen(address: SocketAddr) -> TcpListener {
    let mut reported = None;
    let listener = loop {
        match TcpListener::bind(address).await {
            Ok(listener) => break listener,
            Err(error) if reported.replace(error.kind()) != Some(error.kind()) => tracing::warn!(
                "cannot serve metrics on TCP {address}: {error}; going on without them until it is free, \
                 or --metrics names another address"
            ),
            Err(_) => {}
        }
        sleep(RETRY).await;
    };
    tracing::info!("metrics are at http://{}/metrics", listener.local_addr().unwrap_or(address));
    if !address.ip().to_canonical().is_loopback() {
        tracing::warn!("the metrics need no password; let only Prometheus reach {address}");
    }
    listener
}

fn text(latest: Option<&(Instant, Page)>, now: Instant) -> String {
    match latest {
        Some((made, page)) if now < *made + SHELF_LIFE => page.to_string(),
        _ => Page::unready().to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_that_is_not_renewed_gives_way_to_one_that_is_not_ready() {
        let (made, mut page) = (Instant::now(), Page::unready());
        page.add(Kind::Gauge, "landmark", "Is there.", 1);
        let after = |seconds| text(Some(&(made, page.clone())), made + Duration::from_secs(seconds));
        assert!(after(14).contains("\nprivocracy_landmark 1\n"));
        assert!(!after(15).contains("landmark") && after(15).contains("\nprivocracy_ready 0\n"));
    }
}
