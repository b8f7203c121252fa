// Applies `CAPTURE_LABELS` and `HYDRATE_LABELS` to the labels of a batch.
import type { Arrival } from '@skyweir/labels'
import { isTakedown } from '@skyweir/protocol'
import type { Settings } from '@skyweir/runtime'
import type { BatchEntry } from './batch-entry.ts'

export type LabelRules = Pick<Settings, 'CAPTURE_LABELS' | 'HYDRATE_LABELS'>

const isListed = (val: string, { CAPTURE_LABELS }: LabelRules) => CAPTURE_LABELS?.includes(val) ?? true

/** Drops the labels whose value is not listed, before they are verified. Takedowns are always kept. */
export function chooseLabels(batch: BatchEntry[], rules: LabelRules): void {
  for (const decoded of batch) {
    const { labels } = decoded
    if (!labels) continue
    decoded.labels = labels.filter(({ val }) => isListed(val, rules) || isTakedown(val))
    decoded.filteredLabels = labels.length - decoded.labels.length
  }
}

export function arrivalsIn(batch: BatchEntry[], rules: LabelRules): Arrival[] {
  return batch
    .filter(({ labels, hold }) => labels && !hold)
    .flatMap(({ labels = [], entry: { epoch } }) =>
      labels.map((label) => ({
        label,
        epoch,
        captures: rules.HYDRATE_LABELS === 'on' && isListed(label.val, rules),
      })),
    )
}
