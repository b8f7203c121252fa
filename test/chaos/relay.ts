import { once } from 'node:events'
import { encodeFrame } from '@skyweir/protocol'
import { WebSocket, WebSocketServer } from 'ws'

const OUTDATED = encodeFrame({ op: 1, t: '#info' }, { name: 'OutdatedCursor' })

/**
 * A relay that can misbehave. It sends nothing while `isStalled`, and never the seqs in `skipped`. It has
 * forgotten the seqs in `forgotten`, and tells a client that comes to them that its cursor is outdated.
 */
export async function serveRelay(log) {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 })
  await once(server, 'listening')
  const relay = {
    url: `ws://127.0.0.1:${server.address().port}`,
    sockets: server.clients,
    connections: 0,
    isStalled: false,
    skipped: new Set(),
    forgotten: new Set(),
    passedOver: new Set(),
    [Symbol.dispose]() {
      for (const socket of server.clients) socket.terminate()
      server.close()
    },
  }
  server.on('connection', (socket, { url }) => {
    relay.connections++
    let position = Number(new URL(url, relay.url).searchParams.get('cursor'))
    function send() {
      if (relay.isStalled || socket.readyState !== WebSocket.OPEN) return
      for (const { seq, frame } of log.after(position, Infinity)) {
        if (relay.forgotten.has(seq) && !relay.forgotten.has(seq - 1)) socket.send(OUTDATED)
        if (relay.skipped.has(seq)) relay.passedOver.add(seq)
        else socket.send(frame)
        position = seq
      }
    }
    const timer = setInterval(send, 20)
    socket.on('close', () => clearInterval(timer)).on('error', () => {})
  })
  return relay
}
