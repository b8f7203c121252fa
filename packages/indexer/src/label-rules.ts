import type { Arrival } from '@skyweir/labels'
import { isTakedown } from '@skyweir/protocol'
import type { Settings } from '@skyweir/runtime'
import type { DecodedEntry } from './entry/opened.ts'

export type LabelRules = Pick<Settings, 'CAPTURE_LABELS' | 'HYDRATE_LABELS'>

const isListed = (val: string, { CAPTURE_LABELS }: LabelRules) => CAPTURE_LABELS?.includes(val) ?? true

/** Drops the labels that are not wanted, before they are verified. Takedowns are needed whatever is captured. */
export function chooseLabels(batch: DecodedEntry[], rules: LabelRules): void {
  for (const opened of batch) {
    const { labels } = opened
    if (!labels) continue
    opened.labels = labels.filter(({ val }) => isListed(val, rules) || isTakedown(val))
    opened.filteredLabels = labels.length - opened.labels.length
  }
}

export function arrivalsIn(batch: DecodedEntry[], rules: LabelRules): Arrival[] {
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
