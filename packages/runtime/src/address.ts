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
