/* SparCML's C interface. This is its one declaration: the Python package reads it, and a test holds the C# to it.
 *
 * Load it from the folder that holds this file, `sparcml/runtime` of the wheel. Link with -ldl where the C library needs that.
 *
 *     sparcml_finder *find = sparcml_load(folder);
 *     sparcml_task joined = SPARCML(find, Join)("{}");
 *
 * A function that can fail returns a task, and reports even a bad argument or a bad handle through that. The caller keeps all memory that
 * it passed alive and unchanged until the task has ended, and gives every task back to Free. After a failure an output may be partly
 * written. Once a task has succeeded, it is also the handle of what it has made: cast it to the kind that its function names. Any thread
 * may call any function. Nothing calls back, so the process may exit at any time; but a fork of it can make no call.
 */
#ifndef SPARCML_H
#define SPARCML_H

#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>

typedef struct sparcml_task_handle *sparcml_task;
typedef struct sparcml_group_handle *sparcml_group;
typedef struct sparcml_rows_handle *sparcml_rows;
typedef struct sparcml_feedback_handle *sparcml_feedback;
typedef struct sparcml_model_handle *sparcml_model;
typedef struct sparcml_outer_handle *sparcml_outer;
typedef struct sparcml_job_handle *sparcml_job;
typedef struct sparcml_weights_handle *sparcml_weights;
typedef struct sparcml_delta_handle *sparcml_delta;
typedef struct sparcml_sync_handle *sparcml_sync;

enum { SPARCML_PENDING = 0, SPARCML_SUCCEEDED = 1, SPARCML_FAILED = 2 };
enum { SPARCML_ANY_SOURCE = -1 };

/* The types of values, and the operations. The last three are for integers. */
enum {
    SPARCML_FLOAT32 = 0, SPARCML_FLOAT64 = 1, SPARCML_INT32 = 2, SPARCML_INT64 = 3, SPARCML_UINT8 = 4, SPARCML_FLOAT16 = 5,
    SPARCML_BFLOAT16 = 6
};
enum {
    SPARCML_SUM = 0, SPARCML_MEAN = 1, SPARCML_PRODUCT = 2, SPARCML_MIN = 3, SPARCML_MAX = 4, SPARCML_AND = 5, SPARCML_OR = 6,
    SPARCML_XOR = 7
};

/* Tasks */

/* Returns the task's state, after waiting up to so long for its end; with -1, for ever. */
typedef int sparcml_Wait(sparcml_task task, int milliseconds);
/* Describes an ended task as JSON in UTF-8, with no final zero: its error's "kind" ("lost", "timeout", "input" or "failed"), "message" and
 * "ranks", or else its report. Returns the length, and writes nothing if that exceeds the capacity. */
typedef int sparcml_Describe(sparcml_task task, char *text, int capacity);
typedef void sparcml_Free(sparcml_task task);

/* Groups */

/* Makes a group. The variables are a JSON object of settings by their names in the environment, such as SPARCML_RANKS. */
typedef sparcml_task sparcml_Join(const char *variables);
typedef sparcml_task sparcml_JoinWithin(const char *variables, double seconds);
/* Reports "port", at which the settings would have a seed listen; null if they leave that open. */
typedef sparcml_task sparcml_ReadSeedPort(const char *variables);
/* Makes a group, with no call. Each member asks for it alike. */
typedef sparcml_task sparcml_SubGroup(sparcml_group group, const int64_t *ranks, int64_t count, const char *name);
typedef sparcml_task sparcml_SetTimeout(sparcml_group group, double seconds);
/* Reports "rank", "size", "generation", "waiting_nodes", "bytes_sent" and "transport". */
typedef sparcml_task sparcml_Report(sparcml_group group);
/* Reports "rank", "size", "lost_ranks", "leading_rank" and "greatest_progress". */
typedef sparcml_task sparcml_Regroup(sparcml_group group, int64_t progress);
typedef sparcml_task sparcml_Leave(sparcml_group group);
/* Says that the process starts no call until this task is freed. If all ranks say so, a deadlock fails its calls. */
typedef sparcml_task sparcml_DeclareBlocked(sparcml_group group);

/* Collectives. A length counts values if the function takes a type, and otherwise bytes. */

/* Seconds above 0 stand in for the group's timeout. */
typedef sparcml_task sparcml_Barrier(sparcml_group group, double seconds);
typedef sparcml_task sparcml_AllReduce(sparcml_group group, void *values, int64_t length, int type, int operation);
/* Replaces the root's values, and leaves the others' as they are. */
typedef sparcml_task sparcml_Reduce(sparcml_group group, void *values, int64_t length, int type, int operation, int root);
/* The input holds `length` values for each rank. */
typedef sparcml_task sparcml_ReduceScatter(sparcml_group group, const void *input, void *output, int64_t length, int type, int operation);
typedef sparcml_task sparcml_Broadcast(sparcml_group group, void *bytes, int64_t length, int root);
/* The output takes `length` bytes from each rank. */
typedef sparcml_task sparcml_AllGather(sparcml_group group, const void *input, void *output, int64_t length);
/* Each table has a block's address and length for each rank. The tables are read at once. */
typedef sparcml_task sparcml_AllToAll(sparcml_group group, const int64_t *inputs, const int64_t *outputs);

/* Makes rows: the sum of some rows of a table. They come in any order, repeats add up, and they are read at once. */
typedef sparcml_task sparcml_AllReduceRows(sparcml_group group, const int64_t *rows, const void *values, int64_t count, int64_t table_rows,
                                           int64_t row_length, int type, int operation);
/* The same, for a sum that more are about to follow. It may wait for them, for any other call, or for StartHeldRows. */
typedef sparcml_task sparcml_HoldRows(sparcml_group group, const int64_t *rows, const void *values, int64_t count, int64_t table_rows,
                                      int64_t row_length, int type, int operation);
typedef void sparcml_StartHeldRows(void);
/* Returns -1 for a bad handle. */
typedef int64_t sparcml_CountRows(sparcml_rows sum);
/* Writes the rows in rising order. */
typedef sparcml_task sparcml_CopyRows(sparcml_rows sum, int64_t *rows, void *values);

/* Between two ranks. A send ends once it has been received. */

typedef sparcml_task sparcml_Send(sparcml_group group, const void *bytes, int64_t length, int destination, int tag);
/* Reports the "source", and the "length" that it sent, which may be less than the room. */
typedef sparcml_task sparcml_Receive(sparcml_group group, void *bytes, int64_t length, int source, int tag);

/* Error feedback for one gradient: the top k of each 512 values, at 2, 4 or 8 bits or with 0 exactly. */

/* Makes a feedback, with a copy of the residual. */
typedef sparcml_task sparcml_CreateFeedback(sparcml_group group, const float *residual, int64_t length, int k, int bits, int64_t steps);
/* Replaces a gradient with the mean of what the ranks select. */
typedef sparcml_task sparcml_StepFeedback(sparcml_feedback feedback, float *gradient, int64_t length);
typedef sparcml_task sparcml_ReadResidual(sparcml_feedback feedback, int64_t start, float *output, int64_t length);

/* The same for a model whose gradients come in buckets. No result depends on the buckets, and residuals are without the loss's scale. */

/* Makes a model. */
typedef sparcml_task sparcml_CreateModelFeedback(int k, int bits);
/* Copies a parameter's first residual. Parameters are numbered from 0, in this order. */
typedef sparcml_task sparcml_AddParameter(sparcml_model model, const float *residual, int64_t length);
typedef sparcml_task sparcml_ReadParameter(sparcml_model model, int parameter, float *residual, int64_t length);
/* Replaces those parameters' gradients, which lie end to end, with the mean of what the ranks select. The step seeds the rounding. */
typedef sparcml_task sparcml_AverageBucket(sparcml_model model, sparcml_group group, const int64_t *parameters, int64_t count,
                                           float *bucket, int64_t length, int64_t step, double scale);
/* Adds a mean that no rank has applied to the residual. Every rank calls it. */
typedef sparcml_task sparcml_GiveBack(sparcml_model model, int parameter, const float *unapplied, int64_t length, double scale);
/* Begins a step that may be skipped. */
typedef sparcml_task sparcml_CheckpointFeedback(sparcml_model model);
/* Puts the residuals back to the last checkpoint if a mean has since held NaN or infinity, or if the caller has seen one. */
typedef sparcml_task sparcml_RevertIfOverflowed(sparcml_model model, int has_overflowed_elsewhere);
/* Begins a step that a loss may cut short. It is a checkpoint too. */
typedef sparcml_task sparcml_BeginAttempt(sparcml_model model);
/* Waits for that step's sums. If no rank goes on from them, the residuals go back to the checkpoint. */
typedef sparcml_task sparcml_EndAttempt(sparcml_model model, int is_applied);

/* Local steps. The functions that return a number give -1 for a bad handle. */

/* Makes an outer optimizer: DiLoCo's, or if `is_sparse` SparseLoCo's. The parameters are its first anchor, and alike on all ranks. */
typedef sparcml_task sparcml_CreateOuter(sparcml_group group, const float *parameters, int64_t length, int is_sparse, int inner_steps,
                                         int overlap_steps, double rate, double momentum);
/* The same, but a block also ends when one more step would overrun its time, and each rank's change counts by its steps. */
typedef sparcml_task sparcml_CreateClockedOuter(sparcml_group group, const float *parameters, int64_t length, int is_sparse,
                                                int inner_steps, int overlap_steps, double rate, double momentum, double block_seconds);
/* Counts an inner step, and returns 1 if StepOuter is due. */
typedef int sparcml_CountStep(sparcml_outer outer);
typedef int sparcml_IsOuterDue(sparcml_outer outer);
/* Takes the outer step that is due or, if `ends_block`, ends the block now. */
typedef sparcml_task sparcml_StepOuter(sparcml_outer outer, float *parameters, int64_t length, int ends_block);
/* Returns 1 if no step has been counted since all ranks held the anchor. */
typedef int sparcml_IsSynchronized(sparcml_outer outer);
typedef sparcml_task sparcml_ReadAnchor(sparcml_outer outer, float *parameters, int64_t length);
typedef sparcml_task sparcml_WriteAnchor(sparcml_outer outer, const float *parameters, int64_t length);
/* Every rank may call it while it is synchronized. If all have edited their parameters alike, or rank 0 alone has, those become the
 * anchor and every rank's parameters. Reports "is_adopted". */
typedef sparcml_task sparcml_AdoptIfLoaded(sparcml_outer outer, float *parameters, int64_t length, int is_edited);
/* The room that SaveOuter needs for the state and this rank's residual. */
typedef int64_t sparcml_OuterBytes(sparcml_outer outer);
typedef sparcml_task sparcml_SaveOuter(sparcml_outer outer, void *bytes, int64_t length);
typedef sparcml_task sparcml_LoadOuter(sparcml_outer outer, const void *bytes, int64_t length);

/* A training that outlives lost ranks and admits new ones. It reports one "request" after another, and the caller answers each:
 *
 *     "save", "load"   write or read that "piece" through MoveState. The same state has to give the same bytes
 *     "resume"         the ranks are healed, and go on at "step". It has the group's report, and "takes_anchor" if the parameters should
 *     "step"           take that "step"
 *     "synchronize"    end the block of local steps, before that "step"
 *     "done"           the run has ended, and this needs no answer
 *
 * An answer is a JSON object. It is empty, or has a "refusal" that says why a piece does not fit, or has what was "lost" and how many
 * "updates" the optimizers had made in the step that this has cut short. */

/* Makes a job. The checkpoint is a path, or null. It is written after so many steps, or with 0 for a twentieth of the time. */
typedef sparcml_task sparcml_CreateJob(sparcml_group group, const char *checkpoint, int64_t checkpoint_steps);
/* All ranks add the same, in the same order, before the first run. Pieces are numbered from 0. A survivor keeps one that is its own. */
typedef sparcml_task sparcml_AddPiece(sparcml_job job, const char *name, int is_own);
typedef sparcml_task sparcml_AddOuter(sparcml_job job, sparcml_outer outer);
/* Adds those of the parameters that the model has by now. */
typedef sparcml_task sparcml_AddResiduals(sparcml_job job, sparcml_model model);
/* Trains until so many steps are complete. It reports the first request, and Answer each next one. */
typedef sparcml_task sparcml_RunJob(sparcml_job job, int64_t steps);
typedef sparcml_task sparcml_Answer(sparcml_job job, const char *answer);
/* The table has an address and a length of under 2 GiB for each block. After a failure, any answer will do. */
typedef sparcml_task sparcml_MoveState(sparcml_job job, const int64_t *blocks, int64_t count);
/* Ends a run at its next request. */
typedef sparcml_task sparcml_StopJob(sparcml_job job);

/* A model's new weights. So many threads share the work, or with 0 one for each core. */

/* Makes weights, which refer to the caller's memory. The tensors are a JSON array of objects with a "name", a "type", a "shape" and
 * "item_bytes". The table has an address and a length for each, and is read at once. */
typedef sparcml_task sparcml_CreateWeights(const char *tensors, const int64_t *blocks);
/* Makes a delta. */
typedef sparcml_task sparcml_CreateDelta(sparcml_weights old, sparcml_weights next, int threads);
/* Returns -1 for a bad handle. */
typedef int64_t sparcml_DeltaBytes(sparcml_delta delta);
typedef sparcml_task sparcml_CopyDelta(sparcml_delta delta, void *bytes);
/* After a failure the weights are as they were. */
typedef sparcml_task sparcml_ApplyDelta(sparcml_weights weights, const void *bytes, int64_t length, int threads);
/* Makes a sync, with no call. The source copies its weights. */
typedef sparcml_task sparcml_CreateSync(sparcml_group group, sparcml_weights weights, int source);
/* Gives every rank the source's weights, which are laid out as those that the sync was made with. Reports "has_received". */
typedef sparcml_task sparcml_BroadcastWeights(sparcml_sync sync, sparcml_weights weights, int threads);

/* Loading */

/* Returns a function's address, or null if there is none of that name. */
typedef void *sparcml_finder(const char *name);

#define SPARCML(find, name) ((sparcml_##name *)(find)(#name))

/* Starts the .NET runtime of that folder, once in a process. Returns null if it cannot. */
static inline sparcml_finder *sparcml_load(const char *folder)
{
    typedef int initializer(int count, const char **arguments, void *parameters, void **context);
    typedef int delegate_getter(void *context, int kind, void **delegate);
    typedef int function_getter(const char *type, const char *method, const char *signature, void *scope, void *reserved, void **function);
    const int function_getter_kind = 6;
    const char *unmanaged_callers_only = (const char *)-1;

    char path[4096];
    snprintf(path, sizeof path, "%s/libhostfxr.so", folder);
    void *host = dlopen(path, RTLD_NOW);
    if (!host)
        return NULL;
    initializer *initialize = (initializer *)dlsym(host, "hostfxr_initialize_for_dotnet_command_line");
    delegate_getter *get_delegate = (delegate_getter *)dlsym(host, "hostfxr_get_runtime_delegate");

    snprintf(path, sizeof path, "%s/SparCml.Interop.dll", folder);
    const char *program = path;
    void *context = NULL, *get_function = NULL, *find = NULL;
    if (initialize(1, &program, NULL, &context) < 0 || get_delegate(context, function_getter_kind, &get_function) < 0)
        return NULL;
    ((function_getter *)get_function)("SparCml.Interop.Exports, SparCml.Interop", "Find", unmanaged_callers_only, NULL, NULL, &find);
    return (sparcml_finder *)find;
}

#endif
