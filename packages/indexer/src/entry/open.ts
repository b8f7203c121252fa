import { isUtf8 } from 'node:buffer'
import { Refusal } from '@skyweir/protocol'
import { pairs } from '@skyweir/runtime/redis'
import type { StreamEntry } from '@skyweir/stream'
import type { Queued } from '../key-waits.ts'
import type { Entry } from '../unapplied/unapplied.ts'
import { openFields } from './fields.ts'
import { openFrame } from './frame.ts'
import { openJetstream } from './jetstream.ts'
import { openLabels } from './labels.ts'
import { arrivalOf, type DecodedEntry } from './opened.ts'
import { refuseUnread } from './refused.ts'
import { openTap } from './tap.ts'

const OWN_FORMATS = ['frame', 'jetstream', 'tap', 'labels'] as const

/** Skyweir's own entries are `epoch`, then a message under the name of its format. Any other is kept as JSON. */
export function fromStream({ id, fields }: StreamEntry): Entry {
  const [, epochField, nameField, frame] = fields ?? []
  const name = nameField?.toString('latin1')
  const format = OWN_FORMATS.find((own) => own === name)
  if (frame && format) {
    const epoch = Number(epochField?.toString('latin1'))
    return {
      id,
      format,
      payload: frame,
      epoch: Number.isSafeInteger(epoch) && epoch > 0 ? epoch : null,
      attempts: 0,
    }
  }
  const strings =
    fields &&
    [...pairs(fields)].map(([name, value]) => {
      return isUtf8(value) ? [name, value.toString()] : [`${name}_base64`, value.toString('base64')]
    })
  const payload = Buffer.from(JSON.stringify(strings ? Object.fromEntries(strings) : null))
  return { id, format: 'fields', payload, epoch: null, attempts: 0 }
}

/** Reads whose the entry is and what it claims. Whatever it does to the parsers, it alone is refused. */
export function openEntry(entry: Queued, verify: boolean): DecodedEntry {
  const opened: DecodedEntry = {
    entry,
    seenAt: entry.seenAt ?? Date.now(),
    type: '#unknown',
    did: null,
    ops: [],
    readEvent: undefined,
    event: undefined,
  }
  try {
    if (entry.format === 'frame') openFrame(opened, verify)
    else if (entry.format === 'jetstream') openJetstream(opened)
    else if (entry.format === 'tap') openTap(opened)
    else if (entry.format === 'labels') openLabels(opened)
    else openFields(opened)
  } catch (error) {
    const event = refuseUnread(opened, Refusal.from(error, 'malformed', 'entry'))
    if (event) opened.readEvent = () => event
  }
  return opened
}

/** Reads the rest, checking all that needs no key. */
export function readEvent(opened: DecodedEntry): void {
  if (!opened.readEvent) return
  let isRefused = false
  try {
    if (!opened.isFiltered && !opened.waits) opened.event = opened.readEvent()
  } catch (error) {
    opened.event = refuseUnread(opened, Refusal.from(error, 'malformed', 'entry'))
    // Nothing of it is applied, so its ops are left to be counted as refused.
    isRefused = true
  }
  // So that the decoded frame need not outlive this call.
  opened.readEvent = undefined
  opened.peek = undefined
  if (opened.event && !isRefused) opened.ops = []
  if (opened.event?.kind === 'commit') opened.event.arrivedAt = arrivalOf(opened.entry)
}
