//! As much of HTTP/1.1 as a scrape needs: one request a connection, within fixed limits.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

/// One more closes the oldest, so that connections that stall keep no scrape out.
const MAX_CONNECTIONS: usize = 32;
const MAX_HEAD: usize = 8 << 10;
const MAX_HEADERS: usize = 64;
/// For a whole connection.
const PATIENCE: Duration = Duration::from_secs(10);
/// Between two connections. It bounds the time that a flood can take from the links.
const PAUSE: Duration = Duration::from_millis(2);

pub(super) async fn serve(listener: TcpListener, page: impl Fn() -> String + Clone + Send + 'static) {
    let mut connections = VecDeque::<JoinHandle<_>>::new();
    loop {
        match listener.accept().await {
            Ok((stream, _)) => {
                connections.retain(|connection| !connection.is_finished());
                if connections.len() == MAX_CONNECTIONS {
                    connections.pop_front().inspect(JoinHandle::abort);
                }
                connections.push_back(tokio::spawn(timeout(PATIENCE, converse(stream, page.clone()))));
            }
            Err(error) => tracing::debug!("cannot accept a scrape: {error}"),
        }
        sleep(PAUSE).await;
    }
}

async fn converse(mut stream: TcpStream, page: impl Fn() -> String + Send) -> Option<()> {
    let (mut head, mut filled) = (vec![0; MAX_HEAD], 0);
    let response = loop {
        filled += stream.read(&mut head[filled..]).await.ok().filter(|&count| count > 0)?;
        if let Some(response) = respond(&head[..filled], &page) {
            break response;
        }
    };
    stream.write_all(response.as_bytes()).await.ok()?;
    stream.shutdown().await.ok()?;
    // Closing with input unread would reset the connection, and the client might lose the response.
    tokio::io::copy(&mut stream.take(8 * MAX_HEAD as u64), &mut tokio::io::sink()).await.ok().map(drop)
}

/// `None` until the whole head has come. No response quotes the request.
fn respond(head: &[u8], page: impl Fn() -> String) -> Option<String> {
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut request = httparse::Request::new(&mut headers);
    let parsed = request.parse(head);
    let path = request.path.and_then(|target| target.split('?').next());
    let (status, body) = match parsed {
        Ok(httparse::Status::Partial) if head.len() < MAX_HEAD => return None,
        Ok(httparse::Status::Partial) | Err(httparse::Error::TooManyHeaders) => {
            ("431 Request Header Fields Too Large", "The limit is 64 headers, and 8 KiB.\n".into())
        }
        Err(_) => ("400 Bad Request", "This is plain HTTP/1.1.\n".into()),
        Ok(_) if path != Some("/metrics") => ("404 Not Found", "See /metrics.\n".into()),
        Ok(_) if matches!(request.method, Some("GET" | "HEAD")) => ("200 OK", page()),
        Ok(_) => ("405 Method Not Allowed", "Use GET.\n".into()),
    };
    Some(format!(
        "HTTP/1.1 {status}\r\nAllow: GET, HEAD\r\nConnection: close\r\nContent-Length: {}\r\n\
         Content-Type: text/plain; version=0.0.4; charset=utf-8\r\n\r\n{}",
        body.len(),
        if request.method == Some("HEAD") { "" } else { &body }
    ))
}

#[cfg(test)]
mod tests {
    use std::net::SocketAddr;

    use super::*;

    async fn start() -> SocketAddr {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(serve(listener, || "page\n".into()));
        address
    }

    async fn finish(mut stream: TcpStream, request: &str) -> String {
        let mut response = String::new();
        let _ = stream.write_all(request.as_bytes()).await;
        let _ = timeout(6 * PATIENCE, stream.read_to_string(&mut response)).await.expect("it is closed");
        response
    }

    #[tokio::test]
    async fn only_a_whole_and_small_request_for_the_page_gets_it() {
        let address = start().await;
        let padded = |length: usize| format!("{:x<1$}\r\n\r\n", "GET /metrics HTTP/1.1\r\nA: ", length - 4);
        let headers = |count| format!("GET /metrics HTTP/1.1\r\n{}\r\n", "A: b\r\n".repeat(count));
        for (request, status, has_page) in [
            ("GET /metrics?x=1 HTTP/1.0\r\n\r\n".into(), 200, true),
            ("HEAD /metrics HTTP/1.1\r\n\r\n".into(), 200, false),
            ("GET / HTTP/1.1\r\n\r\n".into(), 404, false),
            ("POST /metrics HTTP/1.1\r\nContent-Length: 1\r\n\r\nx".into(), 405, false),
            ("\x16\x03\x01".into(), 400, false),
            (padded(8192), 200, true),
            (padded(8193), 431, false),
            (headers(64), 200, true),
            (headers(65), 431, false),
        ] {
            let response = finish(TcpStream::connect(address).await.unwrap(), &request).await;
            assert!(response.starts_with(&format!("HTTP/1.1 {status} ")), "{request:.40}: {response}");
            assert_eq!(response.ends_with("\r\n\r\npage\n"), has_page, "{request:.40}");
        }
    }

    #[tokio::test]
    async fn a_scrape_takes_the_place_of_the_oldest_connection_that_stalls() {
        let (address, mut stalled) = (start().await, VecDeque::new());
        for _ in 0..32 {
            stalled.push_back(TcpStream::connect(address).await.unwrap());
        }
        let scrape = async |stream| finish(stream, "GET /metrics HTTP/1.1\r\n\r\n").await.ends_with("page\n");
        assert!(scrape(TcpStream::connect(address).await.unwrap()).await);
        assert!(!scrape(stalled.pop_front().unwrap()).await);
        assert!(scrape(stalled.pop_front().unwrap()).await);
    }

    /// Takes ten seconds, and no processor time.
    #[tokio::test]
    async fn a_request_that_never_ends_is_dropped() {
        let stream = TcpStream::connect(start().await).await.unwrap();
        assert_eq!(finish(stream, "GET /metrics HTTP/1.1\r\n").await, "");
    }
}
