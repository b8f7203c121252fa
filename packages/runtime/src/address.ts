/** A URL as a source's name: of a WebSocket, and with no password or query, since `/status` shows it. */
export function socketName(url: string): string {
  const { protocol, host, pathname } = new URL(url)
  return `${protocol.replace('http', 'ws')}//${host}${pathname.replace(/\/+$/, '')}`
}

/** An address, with the user and password of the URL that the operator gave. */
export function withCredentials(address: string, given: string): URL {
  const { username, password } = new URL(given)
  return Object.assign(new URL(address), { username, password })
}

/** How long a connection to one of a host's addresses may take before the next is tried. Node's own 250 ms is less than a far host needs. */
export const CONNECT_ATTEMPT_MS = 2500
