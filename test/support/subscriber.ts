import { once } from 'node:events'
import { zstdDecompressSync } from 'node:zlib'
import { onTestFinished } from 'vitest'
import { WebSocket } from 'ws'
import { until } from './until.ts'

export const addressOf = (agent) => agent.serviceUrl.origin.replace('http', 'ws')

const readEvent = (data, isBinary) => JSON.parse(isBinary ? zstdDecompressSync(data) : data)

/** Resolves once it is open. If it is refused, the result has the `status` and `body` of that. */
export function connect(agent, query = '', { path = '/subscribe', read = readEvent } = {}) {
  const socket = new WebSocket(`${addressOf(agent)}${path}?${query}`).on('error', () => {})
  onTestFinished(() => socket.terminate())
  const events = []
  socket.on('message', (data, isBinary) => events.push(read(data, isBinary)))
  const client = {
    socket,
    events,
    /** Of the upgrade. */
    headers: {},
    closed: new Promise((resolve) => socket.on('close', (code, reason) => resolve(`${code} ${reason}`))),
    texts: () => events.flatMap(({ commit }) => commit?.record?.text ?? []),
    update: (payload) => socket.send(JSON.stringify({ type: 'options_update', payload })),
    /** Once the server has read all that was sent to it. */
    heard: () => socket.ping() ?? once(socket, 'pong'),
    has: (text) => until(`"${text}" has come`, () => client.texts().includes(text)),
  }
  return new Promise((resolve) => {
    socket.on('upgrade', ({ headers }) => Object.assign(client, { headers }))
    socket.on('open', () => resolve(client))
    socket.on('unexpected-response', async (_request, response) =>
      resolve({ status: response.statusCode, body: JSON.parse(Buffer.concat(await response.toArray())) }),
    )
  })
}
