using System.Reflection;
using System.Runtime.InteropServices;

namespace SparCml.Interop;

/// <summary>Finds the functions of <c>sparcml.h</c> by name, so that a host needs the runtime's help only for this one.</summary>
internal static class Exports
{
    private static readonly Type[] s_classes =
    [
        typeof(Tasks), typeof(Groups), typeof(Collectives), typeof(Transfers), typeof(Feedbacks), typeof(Compressors), typeof(ElasticJobs),
        typeof(WeightDeltas),
    ];

    public static IEnumerable<MethodInfo> All => s_classes.SelectMany(type => type.GetMethods(BindingFlags.Public | BindingFlags.Static))
        .Where(method => method.IsDefined(typeof(UnmanagedCallersOnlyAttribute)));

    /// <returns>The function's address; 0 if there is none of that name.</returns>
    [UnmanagedCallersOnly]
    public static nint Find(nint name)
    {
        string wanted = Handles.Text(name);
        return All.FirstOrDefault(method => method.Name == wanted)?.MethodHandle.GetFunctionPointer() ?? 0;
    }
}
