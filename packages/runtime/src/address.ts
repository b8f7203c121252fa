/** The name of a source: its URL as a WebSocket, without credentials or query, since `/status` shows it. */
export function socketName(url: string): string {
  const { protocol, host, pathname } = new URL(url)
  return `${protocol.replace('http', 'ws')}//${host}${pathname.replace(/\/+$/, '')}`
}

/** Copies onto `address` the user and password of the URL that the operator gave. */
export function withCredentials(address: string, given: string): URL {
  const { username, password } = new URL(given)
  return Object.assign(new URL(address), { username, password })
}

/**
 * How long to try one of a host's addresses before the next. Node's default of 250 ms is too short for a
 * distant host.
 */
export const CONNECT_ATTEMPT_MS = 2500
