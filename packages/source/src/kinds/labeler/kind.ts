// `com.atproto.label.subscribeLabels`. Labelers are added and removed while Skyweir runs, so `LABELERS` only seeds the
// table `labeler`, and the reader role follows that table through `labelerUpstreams`, in place of `openUpstream`.
import { labelerName } from '@skyweir/labels'
import type { SourceKind } from '../../kind.ts'
import { decodeLabels } from './decoder.ts'

export const labeler: SourceKind = {
  name: 'labeler',
  title: 'a labeler',
  format: { name: 'labels', isSigned: true, decode: decodeLabels },
  bringsRepos: false,
  canResend: true,
  setting: 'LABELERS',
  canonicalUrl: labelerName,
  // Which labels are in force depends on all that a labeler has ever sent.
  firstCursor: 0,
  mayBeSilent: true,
}
