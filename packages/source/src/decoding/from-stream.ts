import { isUtf8 } from 'node:buffer'
import { pairs } from '@skyweir/runtime/redis'
import type { StreamEntry } from '@skyweir/stream'
import { formatNamed } from '../kinds/list.ts'
import { otherReaders } from '../kinds/other-readers/kind.ts'
import type { Entry } from './entry.ts'

/**
 * Skyweir's own entries have two fields: `epoch`, and a message under the name of its format. Any other entry is
 * another reader's, and its fields become one JSON object. That is `null` for an entry that was deleted while pending.
 */
export function fromStream({ id, fields }: StreamEntry): Entry {
  const [, epochField, nameField, frame] = fields ?? []
  const format = formatNamed(nameField?.toString('latin1') ?? '')
  if (frame && format !== otherReaders.format) {
    const epoch = Number(epochField?.toString('latin1'))
    return {
      id,
      format: format.name,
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
  return { id, format: otherReaders.format.name, payload, epoch: null, attempts: 0 }
}
