import { decodeLabelsFrame, type Label, Refusal, readLabel } from '@skyweir/protocol'
import type { DecodedEntry } from './opened.ts'

/** Fills in `opened` from a labeler's frame. Each label is read by itself, so a bad one costs the others nothing. */
export function openLabels(opened: DecodedEntry): void {
  const message = decodeLabelsFrame(opened.entry.payload)
  if (!message) return
  opened.type = '#labels'
  opened.seq = message.seq
  opened.labels = []
  for (const [index, given] of message.labels.entries()) {
    try {
      opened.labels.push(readLabel(given))
    } catch (error) {
      noteBad(opened, `label ${index + 1}`, Refusal.from(error, 'bad-label', 'label'))
    }
  }
}

export function refuseLabel(
  opened: DecodedEntry,
  label: Label,
  refusal: Refusal,
  retryInMs: number | null,
): void {
  if (retryInMs !== null) opened.retryInMs = retryInMs
  opened.labels = opened.labels?.filter((other) => other !== label)
  noteBad(opened, `${label.val} on ${label.uri}`, refusal)
}

function noteBad(opened: DecodedEntry, path: string, refusal: Refusal): void {
  opened.badRecords ??= []
  opened.badRecords.push({ path, refusal })
}
