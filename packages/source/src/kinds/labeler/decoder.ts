import { decodeLabelsFrame, Refusal, readLabel } from '@skyweir/protocol'
import { type DecodedEntry, noteBadRecord } from '../../decoding/decoded-entry.ts'

/** Each label is read by itself, so that a bad label does not keep the frame's others from being applied. */
export function decodeLabels(decoded: DecodedEntry): void {
  const message = decodeLabelsFrame(decoded.entry.payload)
  if (!message) return
  decoded.type = '#labels'
  decoded.seq = message.seq
  decoded.labels = []
  for (const [index, given] of message.labels.entries()) {
    try {
      decoded.labels.push(readLabel(given))
    } catch (error) {
      noteBadRecord(decoded, `label ${index + 1}`, Refusal.from(error, 'bad-label', 'label'))
    }
  }
}
