import { once } from 'node:events'
import { createServer } from 'node:http'
import { onTestFinished } from 'vitest'
import { WebSocketServer } from 'ws'
import { until } from './until.ts'

/**
 * An upstream that sends only what the test tells it to. It answers pings, as any WebSocket server does. `answer`
 * gives the `[status, body, headers]` of a plain request, or of an upgrade that is to be refused.
 */
export async function scriptedRelay(answer = (_url, _request) => undefined) {
  const answerTo = (request) => answer(new URL(request.url, 'http://relay'), request)
  const http = createServer({ maxHeaderSize: 100_000 }, (request, response) => {
    const [status, body, headers] = answerTo(request) ?? [404]
    response.writeHead(status, headers).end(body)
  })
  const verifyClient = ({ req }, decide) => {
    const refusal = answerTo(req)
    decide(!refusal, ...(refusal ?? []))
  }
  const server = new WebSocketServer({ server: http, verifyClient })
  await once(http.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    for (const socket of server.clients) socket.terminate()
    http.close().closeAllConnections()
  })
  const connections = []
  server.on('connection', (socket, request) => {
    const url = new URL(request.url, 'http://relay')
    const cursor = url.searchParams.get('cursor')
    const received = []
    socket.on('error', () => {}).on('message', (text) => received.push(JSON.parse(text)))
    connections.push({
      socket,
      received,
      params: url.searchParams,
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
