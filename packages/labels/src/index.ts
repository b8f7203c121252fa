// Followed labelers, their labels, the operator's takedowns, and captures: copies of what was labelled.
//
// - Any order, batching or repetition of the same labels leaves the same labels in force.
// - `actor.labelled` is set before a label or takedown is stored, so reads can skip accounts without it.
// - Captures are copied only from the index. A record that is missing gets a fetch request.
// - Labels arrive here already verified.
export { type Findings, locateBlob, readBlob, removeDropped, saveFindings } from './blobs.ts'
export { capturedPaths, copyFromIndex, followsRelay } from './capture.ts'
export {
  describeLabelers,
  followForViewers,
  followLabeler,
  forgetUnfollowed,
  type Labeler,
  labelerName,
  listLabelers,
  MAX_LABELERS,
  readViewerIds,
  seedLabelers,
  unfollowLabeler,
} from './labelers.ts'
export { type LabelKey, labelsOn, queryLabels, readHistory, readLastSeq } from './read.ts'
export { reviewDeleted, reviewDue } from './review.ts'
export { findSimilar, phashOf } from './similar.ts'
export { readStandings, type Standing, withoutTakenDown } from './standing.ts'
export { takedownTarget } from './subject.ts'
export {
  isBlobWithheld,
  listTakedowns,
  type Target,
  takeDown,
  undoTakedown,
  whichAreWithheld,
} from './takedowns.ts'
export { type Arrival, writeLabels } from './write.ts'
