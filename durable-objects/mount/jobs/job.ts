/**
 * Long work, as a generator that yields after every few calls to a source. The work between two
 * yields is a step. At each yield, the code that runs the job decides whether to go on.
 */
export type Job<Result = void> = AsyncGenerator<void, Result, void>;
