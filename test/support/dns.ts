import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { onTestFinished } from 'vitest'

/** A DNS server on loopback with one TXT record for each name. Returns its address. */
export async function serveTxt(records) {
  const socket = createSocket('udp4').on('message', (query, { port, address }) => {
    const labels = []
    let end = 12
    for (; query[end] > 0; end += query[end] + 1)
      labels.push(query.toString('latin1', end + 1, end + 1 + query[end]))
    const text = records[labels.join('.').toLowerCase()]
    const header = [...query.subarray(0, 2), 0x81, text ? 0x80 : 0x83, 0, 1, 0, text ? 1 : 0, 0, 0, 0, 0]
    const answer = text
      ? [0xc0, 12, 0, 16, 0, 1, 0, 0, 0, 0, 0, text.length + 1, text.length, ...Buffer.from(text)]
      : []
    socket.send(Buffer.from([...header, ...query.subarray(12, end + 5), ...answer]), port, address)
  })
  await once(socket.bind(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void socket.close())
  return `127.0.0.1:${socket.address().port}`
}
