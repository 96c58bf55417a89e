//! This host's metrics. Of a request they say nothing while it is open, and then only its outcome.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use privo_core::local::host::{Call, Reply};
use privo_core::local::sharing::Sharing;
use privo_core::log::Outcome::{self, Approved, Expired, NoQuorum, Refused, Rejected, Withdrawn};
use privo_net::metrics::Kind::{Counter, Gauge};
use privo_net::metrics::{Exporter, Page};

use crate::clients::Clients;

const OUTCOMES: [Outcome; 6] = [Approved, Rejected, NoQuorum, Withdrawn, Expired, Refused];

/// How many requests of `privo-exec` and the PAM module have had each of the [`OUTCOMES`].
#[derive(Default)]
pub(crate) struct Ended([AtomicU64; OUTCOMES.len()]);

impl Ended {
    pub(crate) fn count(&self, outcome: Outcome) {
        if let Some(index) = OUTCOMES.iter().position(|&known| known == outcome) {
            self.0[index].fetch_add(1, Relaxed);
        }
    }
}

pub(crate) async fn renew(exporter: Exporter, clients: Arc<Clients>, ended: Arc<Ended>) -> Infallible {
    exporter.renew(|| sample(&clients, &ended)).await
}

async fn sample(clients: &Clients, ended: &Ended) -> Page {
    let mut page = match clients.inquire(Call::Status).await {
        Some(Reply::Status(status)) => {
            let mut page = Page::of(&status, clients.identity().charter.number, true);
            let help = "Amendments that have passed and are not in force yet.";
            page.add(Gauge, "amendments_waiting", help, status.passed.len());
            page
        }
        // The charter does not name this host.
        _ => Page::unready(),
    };
    let counts = OUTCOMES.iter().zip(&ended.0).map(|(outcome, count)| (outcome.name(), count.load(Relaxed)));
    page.add_each(Counter, "requests_total", "Requests that have ended.", "outcome", counts);
    if let Some(Reply::Sharing(Some(sharing))) = clients.inquire(Call::Sharing).await {
        add_kafka(&mut page, &sharing);
    }
    page
}

fn add_kafka(page: &mut Page, sharing: &Sharing) {
    let Sharing { trouble, unpublished, unread, dropped, findings, .. } = sharing;
    let is_up = trouble.is_none() && unread.is_some();
    page.add(Gauge, "kafka_up", "Whether the log is being shared.", u8::from(is_up));
    page.add(Gauge, "kafka_unpublished_entries", "Entries that are not in the topic yet.", unpublished);
    if let Some(unread) = unread {
        page.add(Gauge, "kafka_unread_records", "Records in the topic that are not read yet.", unread);
    }
    page.add(Counter, "kafka_dropped_records_total", "Records that were forged or unreadable.", dropped);
    page.add(Gauge, "kafka_findings", "Gaps, forks and flaws in the hosts' logs.", findings.len());
}
