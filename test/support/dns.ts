import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { onTestFinished } from 'vitest'

const [A, TXT] = [1, 16]

/**
 * A DNS server on loopback. `lookUp` gives a name's `text` and IPv4 `addresses`, nothing for a name that does not exist,
 * or a promise of either. Returns the server's address.
 */
export async function serveDns(lookUp) {
  let isOpen = true
  const socket = createSocket({ type: 'udp4', recvBufferSize: 4_000_000 })
  socket.on('message', async (query, from) => {
    const labels = []
    let end = 12
    for (; query[end] > 0; end += query[end] + 1)
      labels.push(query.toString('latin1', end + 1, end + 1 + query[end]))
    const type = query.readUInt16BE(end + 1)
    const found = await lookUp(labels.join('.').toLowerCase())
    const { text, addresses = [] } = found ?? {}
    const texts = text ? [[text.length, ...Buffer.from(text)]] : []
    const data =
      type === TXT ? texts : type === A ? addresses.map((address) => address.split('.').map(Number)) : []
    const header = [...query.subarray(0, 2), 0x81, found ? 0x80 : 0x83, 0, 1, 0, data.length, 0, 0, 0, 0]
    const answer = data.flatMap((bytes) => [0xc0, 12, 0, type, 0, 1, 0, 0, 0, 0, 0, bytes.length, ...bytes])
    if (isOpen)
      socket.send(
        Buffer.from([...header, ...query.subarray(12, end + 5), ...answer]),
        from.port,
        from.address,
      )
  })
  await once(socket.bind(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    isOpen = false
    socket.close()
  })
  return `127.0.0.1:${socket.address().port}`
}

/** The same, with one TXT record for each name. */
export function serveTxt(records) {
  return serveDns((name) => (records[name] ? { text: records[name] } : undefined))
}
