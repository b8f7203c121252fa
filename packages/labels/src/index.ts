export * from './blobs.ts'
export * from './capture.ts'
export * from './labelers.ts'
export * from './read.ts'
export * from './review.ts'
export * from './similar.ts'
export * from './standing.ts'
export * from './subject.ts'
export {
  isBlobWithheld,
  listTakedowns,
  type Target,
  takeDown,
  undoTakedown,
  whichAreWithheld,
} from './takedowns.ts'
export * from './write.ts'
