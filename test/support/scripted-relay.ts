import { once } from 'node:events'
import { onTestFinished } from 'vitest'
import { WebSocketServer } from 'ws'
import { until } from './until.ts'

/** An upstream that sends only what the test tells it to. It answers pings, as any WebSocket server does. */
export async function scriptedRelay() {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 })
  await once(server, 'listening')
  onTestFinished(() => {
    for (const socket of server.clients) socket.terminate()
    server.close()
  })
  const connections = []
  server.on('connection', (socket, request) => {
    const url = new URL(request.url, 'http://relay')
    const cursor = url.searchParams.get('cursor')
    socket.on('error', () => {})
    connections.push({
      socket,
      path: url.pathname,
      cursor: cursor === null ? null : Number(cursor),
      send(...frames) {
        for (const item of frames) socket.send(item.frame ?? item)
      },
    })
  })
  return {
    url: `ws://127.0.0.1:${server.address().port}`,
    connections,
    connection: (index) => until(`connection ${index} is made`, () => connections[index]),
  }
}
