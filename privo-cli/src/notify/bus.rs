//! The freedesktop notification service, on the voter's own session bus.
//!
//! Any program on a bus can send us any signal, also straight to us and past our match rules. Only
//! the sender's unique name is the bus's own word, so each [`Signal`] carries it.

use std::collections::HashMap;
use std::future::poll_fn;
use std::pin::Pin;
use std::time::{Duration, Instant};

use futures_core::Stream;
use privo_core::text;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use zbus::address::Transport;
use zbus::{Address, Connection, DynamicType, Message, MessageStream, Type, Variant};

use crate::error::{Context, Error, Result, fail};

/// A name or an interface, and its object.
type Service = (&'static str, &'static str);
const NOTIFICATIONS: Service = ("org.freedesktop.Notifications", "/org/freedesktop/Notifications");
const BUS: Service = ("org.freedesktop.DBus", "/org/freedesktop/DBus");
const PATIENCE: Duration = Duration::from_secs(10);
/// With more unread, the bus counts as gone: no click may be heard after a signal that was lost.
const MAX_SIGNALS: usize = 1024;

pub(super) struct Bus {
    connection: Connection,
    signals: mpsc::Receiver<Signal>,
    listener: JoinHandle<()>,
}

/// The program that shows notifications.
pub(super) struct Server {
    /// The unique name of its connection.
    pub(super) name: String,
    /// Such as `dunst`.
    pub(super) product: String,
    pub(super) capabilities: Vec<String>,
}

#[derive(Default)]
pub(super) struct Notification {
    pub(super) summary: String,
    pub(super) body: String,
    /// Each one's key and then its label.
    pub(super) actions: Vec<String>,
    pub(super) is_critical: bool,
    pub(super) lifetime: Duration,
}

pub(super) enum Signal {
    Action {
        sender: String,
        number: u32,
        key: String,
        at: Instant,
    },
    Closed {
        sender: String,
        number: u32,
    },
    /// The service's name has a new owner, or with an empty name, none.
    NewServer(String),
}

impl Bus {
    pub(super) async fn connect() -> Result<Self> {
        const CANNOT: &str = "cannot reach a session bus";
        let address = Address::session().context(CANNOT)?;
        if !matches!(address.transport(), Transport::Unix(_)) {
            fail!("the session bus is not on a Unix socket, so it is not used");
        }
        let connecting = zbus::connection::Builder::address(address).method_timeout(PATIENCE).build();
        let connection = tokio::time::timeout(PATIENCE, connecting).await.context(CANNOT)?.context(CANNOT)?;
        if connection.peer_creds().await.context(CANNOT)?.unix_user_id()
            != Some(nix::unistd::geteuid().as_raw())
        {
            fail!("the session bus is another account's, so it is not used");
        }
        let ((sender, signals), mut messages) =
            (mpsc::channel(MAX_SIGNALS), MessageStream::from(&connection));
        let listener = tokio::spawn(async move {
            while let Some(Ok(message)) = poll_fn(|cx| Pin::new(&mut messages).poll_next(cx)).await {
                if signal(&message).is_some_and(|signal| sender.try_send(signal).is_err()) {
                    break;
                }
            }
        });
        let bus = Self { connection, signals, listener };
        let name = NOTIFICATIONS.0;
        for rule in [
            format!("type='signal',sender='{name}',interface='{name}'"),
            format!("type='signal',sender='{}',member='NameOwnerChanged',arg0='{name}'", BUS.0),
        ] {
            bus.call::<()>(BUS.0, BUS, "AddMatch", &rule).await?;
        }
        Ok(bus)
    }

    /// Has the bus start one if need be.
    pub(super) async fn server(&self) -> Result<Server> {
        // This fails for a server that is running and that the bus has no way to start.
        let _ = self.call::<u32>(BUS.0, BUS, "StartServiceByName", &(NOTIFICATIONS.0, 0u32)).await;
        let Ok(name) = self.call::<String>(BUS.0, BUS, "GetNameOwner", &NOTIFICATIONS.0).await else {
            fail!("no program on the session bus shows notifications");
        };
        let (product, ..): (String, String, String, String) =
            self.call(&name, NOTIFICATIONS, "GetServerInformation", &()).await?;
        let capabilities = self.call(&name, NOTIFICATIONS, "GetCapabilities", &()).await?;
        Ok(Server { name, product, capabilities })
    }

    /// Returns the server's number for it.
    pub(super) async fn show(&self, server: &Server, notification: &Notification) -> Result<u32> {
        let Notification { summary, body, actions, is_critical, lifetime } = notification;
        let hints = HashMap::from([("urgency", Variant::from(1 + u8::from(*is_critical)))]);
        // Zero would mean for ever.
        let lifetime = i32::try_from(lifetime.as_millis()).unwrap_or(i32::MAX).max(1);
        let call = ("Privocracy", 0u32, "", summary, body, actions, hints, lifetime);
        self.call(&server.name, NOTIFICATIONS, "Notify", &call).await
    }

    /// An error means at worst that it stays until its lifetime is over, with buttons that do nothing.
    pub(super) async fn close(&self, server: &Server, number: u32) {
        let _ = self.call::<()>(&server.name, NOTIFICATIONS, "CloseNotification", &number).await;
    }

    /// `None` once the bus has gone.
    pub(super) async fn next(&mut self) -> Option<Signal> {
        self.signals.recv().await
    }

    async fn call<T: DeserializeOwned + Type>(
        &self,
        to: &str,
        (interface, path): Service,
        method: &str,
        arguments: &(impl Serialize + DynamicType),
    ) -> Result<T> {
        let failed = |error: zbus::Error| {
            Error::new(format!(
                "{method} failed on the session bus: {}",
                text::line(error.to_string().as_bytes())
            ))
        };
        let reply = self
            .connection
            .call_method(Some(to), path, Some(interface), method, arguments)
            .await
            .map_err(failed)?;
        if reply.header().sender().is_none_or(|sender| sender.as_str() != to) {
            fail!("another program on the session bus answered {method}");
        }
        reply.body().deserialize().map_err(failed)
    }
}

impl Drop for Bus {
    fn drop(&mut self) {
        self.listener.abort();
    }
}

fn signal(message: &Message) -> Option<Signal> {
    let (header, body) = (message.header(), message.body());
    let sender =
        header.sender().filter(|_| header.message_type() == zbus::message::Type::Signal)?.to_string();
    match (header.interface()?.as_str(), header.member()?.as_str()) {
        (interface, "ActionInvoked") if interface == NOTIFICATIONS.0 => {
            let (number, key) = body.deserialize::<(u32, &str)>().ok().filter(|(_, key)| key.len() <= 64)?;
            Some(Signal::Action { sender, number, key: key.into(), at: Instant::now() })
        }
        (interface, "NotificationClosed") if interface == NOTIFICATIONS.0 => {
            Some(Signal::Closed { sender, number: body.deserialize::<(u32, u32)>().ok()?.0 })
        }
        (_, "NameOwnerChanged") if sender == BUS.0 => {
            let (name, _, owner): (&str, &str, &str) = body.deserialize().ok()?;
            (name == NOTIFICATIONS.0).then(|| Signal::NewServer(owner.into()))
        }
        _ => None,
    }
}
