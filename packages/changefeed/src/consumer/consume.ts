import { type Database, isOutage } from '@skyweir/db'
import { backoffMs, errorCode, pause } from '@skyweir/runtime'
import { FellBehind, POLL_MS } from '../change-feed.ts'
import type { Event } from './change.ts'
import { Member } from './member.ts'
import type { ConsumerFilter } from './share.ts'

const TEND_MS = 250
/** While it is restored or fails over, the database may be closed, missing or read-only. */
const UNREADY = new Set<unknown>(['55000', '3D000', '25006'])
const mayPass = (error: unknown) => isOutage(error) || UNREADY.has(errorCode(error))

export type Acked<E> = E & {
  /** Says that this change has been dealt with. One that is never acknowledged comes again after a restart. */
  ack(): void
}

/** `db` must be a pool of one connection that is kept open: a consumer's advisory locks belong to that connection. */
export async function* consume(
  db: Database,
  name: string,
  filter: ConsumerFilter,
  signal: AbortSignal,
): AsyncGenerator<Acked<Event>> {
  const member = new Member(db, name, filter)
  await member.tend()
  let failure: unknown
  // On a timer, so that positions are saved and parts handed over even while the caller is busy with a change.
  const tending = setInterval(() => {
    member.tend().catch((error) => {
      if (!mayPass(error)) failure = error
    })
  }, TEND_MS)
  try {
    await member.tend()
    for (let outages = 0; !signal.aborted; ) {
      if (failure) throw failure
      try {
        if (!(yield* round(member, signal))) await pause(POLL_MS, signal)
        outages = 0
      } catch (error) {
        if (error instanceof FellBehind)
          throw new FellBehind(
            `The consumer "${name}" fell behind: ${error.message}. Empty its view and call startOver().`,
          )
        if (!mayPass(error)) throw error
        await pause(backoffMs(outages++, 100, 3000), signal)
      }
    }
  } finally {
    clearInterval(tending)
    // If this last save fails, the changes since the one before are delivered again.
    await member.tend().catch(() => {})
  }
}

/** Gives each share one turn. False if none had anything to do. */
async function* round(member: Member, signal: AbortSignal): AsyncGenerator<Acked<Event>, boolean> {
  let isBusy = false
  for (const share of [...member.shares.values()]) {
    for (const delivery of await share.next()) {
      if (share.isClosing || signal.aborted) break
      isBusy = true
      share.deliver(delivery)
      const ack = () => {
        delivery.isAcked = true
      }
      if (delivery.event) yield { ...delivery.event, ack }
    }
  }
  return isBusy
}
