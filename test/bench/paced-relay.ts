import { once } from 'node:events'
import { WebSocketServer } from 'ws'

/** A relay whose frames the benchmark sends itself, once a reader has `connected`. */
export async function pacedRelay() {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 })
  await once(server, 'listening')
  return {
    url: `ws://127.0.0.1:${server.address().port}`,
    connected: once(server, 'connection'),
    [Symbol.dispose]: () => server.close(),
  }
}
