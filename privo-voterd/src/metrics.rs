//! This voter's metrics. They say nothing of elections, since even the moment at which one ends
//! can show that the owner has voted.

use std::convert::Infallible;

use privo_core::PublicKey;
use privo_net::metrics::{Exporter, Page};

use crate::engine::Remote;

pub(crate) async fn renew(exporter: Option<&Exporter>, remote: Remote, me: PublicKey) -> Infallible {
    let Some(exporter) = exporter else { return std::future::pending().await };
    let sample = || async {
        let page = remote.run(move |voter, now| {
            let (status, charter) = (voter.status(now, |_| String::new()), voter.lineage().current());
            Ok(Page::of(&status, charter.number, charter.voter_with(&me).is_some()))
        });
        page.await.unwrap_or_else(Page::unready)
    };
    exporter.renew(sample).await
}
