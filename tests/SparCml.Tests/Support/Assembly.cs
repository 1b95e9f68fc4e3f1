// Tests start up to nine nodes or processes each, and some count the process's allocations and handles.
[assembly: CollectionBehavior(DisableTestParallelization = true)]
