import { once } from 'node:events'
import type { Writable } from 'node:stream'
import { encodeFrame } from '@skyweir/protocol'
import { WebSocket } from 'ws'
import type { FrameLog } from './frame-log.ts'

const BURST = 200

/**
 * Serves an event stream to one client, no faster than it reads. Like a PDS, it starts with the seq after the
 * cursor.
 */
export async function streamFrames(
  socket: WebSocket,
  wire: Writable,
  log: FrameLog,
  cursor: string | null,
): Promise<void> {
  let position = cursor === null ? log.lastSeq : Number(cursor)
  if (!(position <= log.lastSeq)) {
    socket.send(encodeFrame({ op: -1 }, { error: 'FutureCursor', message: 'Cursor in the future.' }))
    return socket.close()
  }
  if (position > 0 && position < log.dropped) {
    socket.send(
      encodeFrame({ op: 1, t: '#info' }, { name: 'OutdatedCursor', message: 'Events were missed.' }),
    )
  }
  const closed = new AbortController()
  socket.on('close', () => closed.abort()).on('error', () => closed.abort())
  while (socket.readyState === WebSocket.OPEN) {
    const frames = log.after(position, BURST)
    const last = frames.pop()
    if (!last) {
      await once(log, 'append', { signal: closed.signal }).catch(() => {})
      continue
    }
    // One write to the wire for the burst, rather than one for each frame.
    wire.cork()
    for (const { frame } of frames) socket.send(frame)
    await new Promise((sent) => {
      socket.send(last.frame, sent)
      wire.uncork()
    })
    position = last.seq
  }
}
